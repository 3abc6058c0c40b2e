// Package controller runs a fabric: it discovers the links, gives the ports
// their IDs, and keeps each flow's headers on its ingress switch.
//
// Make a [Controller] with [New], start it with [Controller.Run], and declare flows
// with [Controller.CreateFlows]. [PlanOffline] plans flows with no switches, and a
// [Driver] brings another kind of switch.
//
// The controller is level-triggered. Requests, probes and switches only change what
// is known, and mark what that affects. Goroutines then bring the switches and the
// store up to date, so a change that is made twice, or a write that is lost, does no
// harm.
package controller
