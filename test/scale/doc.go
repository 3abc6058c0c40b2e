// Package scale holds the benchmarks of a whole controller on large fabrics. The
// real binary runs in a process of its own, with its store on disk, so that its
// memory and CPU time can be told from those of the embedded switches.
package scale
