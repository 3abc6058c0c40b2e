// Package manual holds the tests of what the docs tell a newcomer: their links,
// their first commands, and the ways to install.
package manual
