#!/bin/sh
# The first process of the virtual machine, under busybox. It makes the host's files
# the root, with all changes kept in memory, and runs /share/test there.
set -e
mkdir -p /host /changes /root
mount -t 9p -o trans=virtio,ro,cache=loose,msize=512000 host /host
mount -t tmpfs changes /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work root /root

mount -t proc proc /root/proc
mount -t sysfs sys /root/sys
mount -t devtmpfs dev /root/dev
mkdir /root/dev/pts /root/dev/shm
mount -t devpts pts /root/dev/pts
mount -t tmpfs shm /root/dev/shm
ln -s /proc/self/fd /root/dev/fd
mount -t tmpfs run /root/run
mkdir /root/run/share
mount --move /share /root/run/share
cp /bin/busybox /root/run/busybox
ip link set lo up

# A mere chroot would be undone for a process that enters a mount namespace.
exec switch_root /root /run/busybox sh -c '
  /bin/sh /run/share/test >/run/share/output 2>&1
  echo $? >/run/share/status
  /run/busybox reboot -f'
