// Package kernel says what a machine lacks to be a Linux switch.
package kernel
