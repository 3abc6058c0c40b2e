package tools

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
)

// Emulator is the program that runs the virtual machine.
const Emulator = "qemu-system-x86_64"

// HasKernelDatapath reports whether the running kernel has, or can load, the modules
// for Open vSwitch and for VLAN interfaces.
func HasKernelDatapath() bool {
	for _, module := range []string{"openvswitch", "8021q"} {
		if _, err := os.Stat("/sys/module/" + module); err != nil && exec.Command("modprobe", "--dry-run", module).Run() != nil {
			return false
		}
	}
	return true
}

// KernelFolder returns where .ci/kernel has put a kernel: in YESNO_KERNEL, or else
// in bin/kernel of the checkout that holds the working folder.
func KernelFolder() (string, error) {
	folder := os.Getenv("YESNO_KERNEL")
	if folder == "" {
		folder = filepath.Join(checkout(), "bin", "kernel")
	}
	if _, err := os.Stat(filepath.Join(folder, "vmlinux")); err != nil {
		return "", fmt.Errorf("%s has no kernel from .ci/kernel", folder)
	}
	return filepath.Abs(folder)
}

// checkout returns the nearest folder that has a go.mod, or else the working folder.
func checkout() string {
	dir, _ := os.Getwd()
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	return "."
}

func kernelDatapath() error {
	if HasKernelDatapath() && root() == nil {
		return nil
	}
	if err := virtualMachine(); err != nil {
		return fmt.Errorf("this is not root on a kernel with openvswitch and 8021q, and %w", err)
	}
	return nil
}

func virtualMachine() error {
	if runtime.GOOS != "linux" || runtime.GOARCH != "amd64" {
		return errors.New("the virtual machine is for Linux on amd64")
	}
	if _, err := exec.LookPath(Emulator); err != nil {
		return fmt.Errorf("%s is not on PATH", Emulator)
	}
	_, err := KernelFolder()
	return err
}
