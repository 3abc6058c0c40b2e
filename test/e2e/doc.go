// Package e2e tests the whole product as it is used: the binary, real switches
// and ordinary sockets, in labs started by mininet/lab.py and by Compose.
package e2e
