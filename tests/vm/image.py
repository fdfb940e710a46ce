"""Builds a minimal Debian that qemu can boot: its files, its kernel and an initrd."""

import re
import shutil
import subprocess
from pathlib import Path

from tests.support.machine import program

_PACKAGES = "systemd,systemd-sysv,udev,dbus,python3,python3-venv,sudo"
_MODULES = ("virtio_ring", "virtio_pci", "virtio_blk", "ext4")
_INIT = """\
#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev
for module in /modules/*; do insmod $module; done
until [ -b /dev/vda ]; do sleep 1; done
mount -t ext4 /dev/vda /root
exec switch_root /root /sbin/init
"""
_AGENT_UNIT = """\
[Service]
ExecStart=/usr/bin/python3 /usr/local/lib/agent.py
[Install]
WantedBy=multi-user.target
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-3000:]}{done.stderr[-3000:]}"
    return done.stdout


def bootstrap(root):
    """The same release as this machine, since the package is built for that."""
    release = re.search(r"(?m)^VERSION_CODENAME=(\w+)", Path("/etc/os-release").read_text())[1]
    run(program("debootstrap", "debootstrap"), "--variant=minbase", f"--include={_PACKAGES}", release, root)
    shutil.rmtree(root / "var/cache/apt/archives")
    shutil.copy(Path(__file__).with_name("agent.py"), root / "usr/local/lib")
    (root / "etc/systemd/system/agent.service").write_text(_AGENT_UNIT)
    run("systemctl", f"--root={root}", "enable", "agent.service")
    (root / "etc/apt/apt.conf.d/yes").write_text('APT::Get::Assume-Yes "true";\n')
    (root / "etc/hostname").write_text("sample\n")
    (root / "etc/hosts").write_text("127.0.0.1 localhost sample\n")


def kernel_and_initrd(folder):
    [package] = re.findall(r"Depends: (linux-image-\S+)", run("apt-cache", "depends", "linux-image-cloud-amd64"))
    run("apt-get", "download", package, cwd=folder)
    unpacked, initrd = folder / "kernel", folder / "initrd"
    run("dpkg-deb", "-x", *folder.glob("linux-image-*.deb"), unpacked)
    if not (unpacked / "lib").exists():
        (unpacked / "lib").symlink_to("usr/lib")
    [version] = [path.name for path in (unpacked / "lib/modules").iterdir()]
    run(program("depmod", "kmod"), "-b", unpacked, version)
    needed = run(program("modprobe", "kmod"), "-d", unpacked, "-S", version, "--show-depends", "-a", *_MODULES)
    for name in ("bin", "dev", "root", "modules"):
        (initrd / name).mkdir(parents=True)
    for number, module in enumerate(dict.fromkeys(re.findall(r"insmod (\S+)", needed))):
        shutil.copy(module, initrd / "modules" / f"{number:02}-{Path(module).name}")
    shutil.copy(program("busybox", "busybox-static"), initrd / "bin")
    (initrd / "init").write_text(_INIT)
    (initrd / "init").chmod(0o755)
    run("sh", "-c", "find . | cpio -o -H newc > ../initrd.img", cwd=initrd)
    return unpacked / "boot" / f"vmlinuz-{version}", folder / "initrd.img"


def disk_of(root):
    disk = root.with_name("disk.img")
    run(program("mkfs.ext4", "e2fsprogs"), "-q", "-d", root, disk, "4G")
    return disk
