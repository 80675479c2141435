#!/usr/bin/env bash
# Builds static archives, Debian packages and their checksums. Run it with `make dist`.
set -euo pipefail
version=$1 ldflags=$2
out=${DIST:-dist}
platforms=${PLATFORMS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64}
umask 022
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"
out=$(cd "$out" && pwd)
rm -f "$out"/ucdn_*

build() { CGO_ENABLED=0 GOOS=$1 GOARCH=$2 go build -trimpath -ldflags "-s -w $ldflags" -o "$3" ./cmd/ucdn; }

# The binary for this machine writes the completions and the starter config.
build "$(go env GOHOSTOS)" "$(go env GOHOSTARCH)" "$work/ucdn"
mkdir "$work/completions"
for shell in bash zsh fish; do "$work/ucdn" completion $shell >"$work/completions/ucdn.$shell"; done

deb() {
	local from=$1 arch=$2 root=$work/deb-$2 debian_version=${version#v}
	debian_version=${debian_version/-dev/\~dev}
	install -D "$from/ucdn" "$root/usr/bin/ucdn"
	install -D -m 644 -t "$root/lib/systemd/system" packaging/systemd/*
	install -D -m 644 "$work/completions/ucdn.bash" "$root/usr/share/bash-completion/completions/ucdn"
	install -D -m 644 "$work/completions/ucdn.zsh" "$root/usr/share/zsh/vendor-completions/_ucdn"
	install -D -m 644 "$work/completions/ucdn.fish" "$root/usr/share/fish/vendor_completions.d/ucdn.fish"
	install -D -m 644 LICENSE "$root/usr/share/doc/ucdn/copyright"
	cp -R README.md docs examples api "$root/usr/share/doc/ucdn"
	mkdir -p "$root/etc/ucdn"
	"$work/ucdn" init - | sed 's|^state-dir: .*|state-dir: /var/lib/ucdn|' >"$root/etc/ucdn/ucdn.yaml"
	install -D -t "$root/DEBIAN" packaging/debian/{postinst,prerm,postrm}
	echo /etc/ucdn/ucdn.yaml >"$root/DEBIAN/conffiles"
	sed "s/@VERSION@/$debian_version/; s/@ARCH@/$arch/" packaging/debian/control >"$root/DEBIAN/control"
	dpkg-deb --root-owner-group -Zgzip --build "$root" "$out/ucdn_${version#v}_$arch.deb" >/dev/null
}

for platform in $platforms; do
	os=${platform%/*} arch=${platform#*/}
	name=ucdn_${version#v}_${os}_$arch
	build "$os" "$arch" "$work/$name/ucdn"
	cp -R LICENSE README.md docs examples api "$work/completions" "$work/$name"
	tar -C "$work" -czf "$out/$name.tar.gz" "$name"
	if [[ $os != linux ]]; then
		continue
	elif command -v dpkg-deb >/dev/null; then
		deb "$work/$name" "$arch"
	else
		echo "dpkg-deb is not installed, so there is no .deb for $arch" >&2
	fi
done

cd "$out"
if command -v sha256sum >/dev/null; then sha256sum ucdn_*; else shasum -a 256 ucdn_*; fi | tee SHA256SUMS
