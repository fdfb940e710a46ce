"""Builds dist/syncd_VERSION_ARCH.deb for the Debian or Ubuntu that this runs on. Run it with that system's Python."""

import gzip
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
HOME = Path("usr/lib/syncd")
EXTRAS = "demo,kerberos,mysql,postgres"
MINOR = sys.version_info.minor
LAUNCHER = f"""\
#!/{HOME}/bin/python -I
from syncd.cli.main import main

main()
"""


def run(*command: str | Path) -> str:
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}This step failed: {' '.join(map(str, command))}")
    return done.stdout


def put(path: Path, content: str | bytes, mode: int = 0o644) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    path.chmod(mode)


def install_program(stage: Path, work: Path) -> Path:
    """A virtual environment with the locked versions. Gives its Python."""
    home, tools = stage / HOME, work / "tools"
    venv.create(tools, with_pip=True, symlinks=True)
    venv.create(home, symlinks=True)
    pip = [tools / "bin/python", "-m", "pip", "--python", home / "bin/python", "--quiet"]
    run(*pip, "install", "--no-compile", "--constraint", ROOT / "requirements.lock", f"{ROOT}[{EXTRAS}]")
    # These name the folders of the build.
    for path in (*(home / "bin").iterdir(), *home.glob("lib/*/site-packages/*.dist-info/direct_url.json")):
        if not path.name.startswith("python"):
            path.unlink()
    put(home / "pyvenv.cfg", f"home = /usr/bin\ninclude-system-site-packages = false\nversion = 3.{MINOR}\n")
    (home / "include" / f"python3.{MINOR}").rmdir()
    (home / "include").rmdir()
    put(stage / "usr/bin/syncd", LAUNCHER, 0o755)
    return home / "bin/python"


def compile_program(stage: Path) -> None:
    """The service cannot write these itself. Without dates in them, they stay valid however the files are copied."""
    options = ["-qf", "-j0", "--invalidation-mode", "unchecked-hash", "-s", str(stage), "-p", "/"]
    run(sys.executable, "-m", "compileall", *options, stage / HOME / "lib")


def install_service(stage: Path) -> None:
    for unit in (*(ROOT / "systemd").glob("*.service"), *(ROOT / "systemd").glob("*.timer")):
        put(stage / "usr/lib/systemd/system" / unit.name, unit.read_text().replace("/opt/syncd/bin/", "/usr/bin/"))
    put(stage / "usr/lib/sysusers.d/syncd.conf", (ROOT / "systemd/syncd.sysusers").read_text())
    (stage / "etc/syncd/credentials").mkdir(parents=True)
    (stage / "etc/syncd/credentials").chmod(0o700)


def install_documents(stage: Path, python: Path) -> None:
    share = stage / "usr/share"

    def generated(what: str) -> str:
        return run(python, "-IB", HERE / "from_the_commands.py", what)

    put(share / "man/man1/syncd.1.gz", gzip.compress(generated("man").encode(), mtime=0))
    put(share / "bash-completion/completions/syncd", generated("bash"))
    put(share / "zsh/vendor-completions/_syncd", generated("zsh"))
    put(share / "fish/vendor_completions.d/syncd.fish", generated("fish"))
    documents = share / "doc/syncd"
    for path in (ROOT / "README.md", *(ROOT / "docs").rglob("*"), *(ROOT / "config").rglob("*")):
        if path.is_file() and path.suffix in (".md", ".png", ".yaml", ".yml", ".json", ".csv"):
            put(documents / path.relative_to(ROOT), path.read_bytes())
    libraries = f"\nThe libraries under /{HOME} have their own licences, each in its .dist-info folder.\n"
    put(documents / "copyright", (ROOT / "LICENSE").read_text() + libraries)


def describe(stage: Path, version: str, architecture: str) -> None:
    files = sorted(path for path in stage.rglob("*") if path.is_file() and not path.is_symlink())
    sums = (f"{hashlib.md5(path.read_bytes()).hexdigest()}  {path.relative_to(stage)}\n" for path in files)
    put(stage / "DEBIAN/md5sums", "".join(sums))
    control = (HERE / "debian/control").read_text()
    facts = {
        "version": version,
        "architecture": architecture,
        "kibibytes": sum(path.stat().st_size for path in files) // 1024,
        "python": f"3.{MINOR}",
        "next_python": f"3.{MINOR + 1}",
        # pip has chosen wheels that need no newer one.
        "libc": str(os.confstr("CS_GNU_LIBC_VERSION")).split()[1],
    }
    put(stage / "DEBIAN/control", control.format(**facts))
    for name in ("preinst", "postinst", "prerm", "postrm"):
        put(stage / "DEBIAN" / name, (HERE / "debian" / name).read_text(), 0o755)


def main() -> None:
    if MINOR < 11 or not shutil.which("dpkg-deb"):
        sys.exit("The package is built on Debian 12, Ubuntu 24.04 or later. Elsewhere, install syncd with pip.")
    os.umask(0o022)
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    architecture = run("dpkg", "--print-architecture").strip()
    package = ROOT / "dist" / f"syncd_{version}_{architecture}.deb"
    package.parent.mkdir(exist_ok=True)
    # The manual installs dist/syncd_*.deb.
    for earlier in package.parent.glob("syncd_*.deb"):
        earlier.unlink()
    with tempfile.TemporaryDirectory(prefix="syncd-deb-") as work:
        stage = Path(work, "stage")
        python = install_program(stage, Path(work))
        compile_program(stage)
        install_service(stage)
        install_documents(stage, python)
        describe(stage, version, architecture)
        run("dpkg-deb", "--root-owner-group", "-Zxz", "-z1", "--build", stage, package)
    print(f"Built {package.relative_to(ROOT)}. Install it with: sudo apt install ./{package.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
