// Package datapath is the Linux switch's data plane: the eBPF program in the folder bpf, and
// the maps through which it is given rules. It attaches nothing to an interface.
//
// The kernel keeps a program and its maps for as long as a TC filter uses them. So they outlive
// this process, and [Load] can take them over.
package datapath

// This needs Debian's clang, llvm and libbpf-dev.
//go:generate go tool bpf2go -target bpfel -tags linux -type table -type address -type limit -type key_flag -type label -type slot_flag bpf bpf/switch.c -- -mcpu=v3 -Wall -Werror -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu
//go:generate sh -c "sha256sum bpf/* bpf_bpfel.o > SHA256SUMS"
