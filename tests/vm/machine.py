"""A booted Debian with no network, and a way to run commands in it."""

import json
import select
import shlex
import subprocess
import time

from tests.support.machine import program

_SECONDS_FOR_A_COMMAND = 900
_BOOT = "console=ttyS0 panic=-1 quiet systemd.default_timeout_start_sec=600"


class Machine:
    def __init__(self, kernel, initrd, disk):
        self.console = disk.with_name("console.log")
        hardware = ["-accel", "tcg", "-cpu", "Nehalem", "-smp", "2", "-m", "3G", "-nic", "none", "-display", "none"]
        ports = ["-serial", f"file:{self.console}", "-chardev", "stdio,id=agent,signal=off", "-serial", "chardev:agent"]
        boot = ["-kernel", kernel, "-initrd", initrd, "-append", _BOOT, "-no-reboot"]
        drive = ["-drive", f"file={disk},format=raw,if=virtio", "-snapshot"]
        command = [program("qemu-system-x86_64", "qemu-system-x86"), *hardware, *ports, *boot, *drive]
        self._qemu = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def __enter__(self):
        try:
            assert self._answer() == [0, "ready"]
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._qemu.kill()
        self._qemu.wait()

    def _answer(self):
        is_ready = select.select([self._qemu.stdout], [], [], _SECONDS_FOR_A_COMMAND)[0]
        line = self._qemu.stdout.readline() if is_ready else ""
        assert line, f"the machine does not answer:\n{self.console.read_text(errors='replace')[-3000:]}"
        return json.loads(line)

    def attempt(self, command):
        """Gives the exit code and the output."""
        print(json.dumps(command), file=self._qemu.stdin, flush=True)
        return self._answer()

    def __call__(self, command, code=0):
        given, output = self.attempt(command)
        print(f"$ {command}\n{output}")
        assert given == code, f"{command}: exit {given}\n{output}\n{self.attempt('journalctl -n 40')[1]}"
        return output.strip()

    def write(self, path, text):
        assert self.attempt(f"printf %s {shlex.quote(text)} > {path}") == [0, ""]

    def until(self, command):
        """The limit only ends a hang."""
        deadline = time.monotonic() + _SECONDS_FOR_A_COMMAND
        while self.attempt(command)[0] and time.monotonic() < deadline:
            time.sleep(3)
        return self(command)
