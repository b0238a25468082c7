#!/bin/bash
# Packs the build in $1, installs the .debs over a throwaway layer of this system, and uses them.
set -euo pipefail
if [ "${2:-}" != inside ]; then
  (cd "$1" && cpack >/dev/null && cpack -G RPM >/dev/null)
  rpm -qlp "$1"/nrs-[0-9]*.rpm | grep -x /usr/bin/nrsd
  rpm -qlp "$1"/nrs-xrootd-*.rpm | grep -x /usr/lib/libXrdOssNrs.so
  [ "$(id -u)" -eq 0 ] || { echo "Only root can try the install." && exit 0; }
  exec "$(dirname "$0")/../support/isolated.sh" "$0" "$(realpath "$1")" inside
fi

mount -t tmpfs scratch /run
cp "$1"/nrs_*.deb /run/nrs.deb
cp "$1"/nrs-xrootd_*.deb /run/plugin.deb
cd /run
for folder in etc usr var; do
  mkdir -p layers/$folder/{upper,work}
  mount -t overlay overlay -o lowerdir=/$folder,upperdir=layers/$folder/upper,workdir=layers/$folder/work /$folder
done
# As in a login over ssh.
export XDG_RUNTIME_DIR=/run/user/0
# Slim systems leave out the manual.
dpkg --path-include='/usr/share/*' --install nrs.deb

systemd-analyze verify nrsd.service nrsd-redirect.service
systemd-analyze security --offline=true --threshold=25 nrsd.service | tail -n 1
for command in serve redirect; do
  nrsd --check $command --config /etc/nrs/$command.toml
  sed 's/^#\([^ ]\)/\1/' /etc/nrs/$command.toml >uncommented.toml
  nrsd --check $command --config uncommented.toml
done

for page in nrs nrsd; do
  MANWIDTH=120 man --warnings $page >$page.txt 2>warnings
  [ ! -s warnings ] || { cat warnings && exit 1; }
done
grep -q -- '--resume' nrs.txt
grep -q -- '--cms-listen HOST:PORT' nrsd.txt

# shellcheck source=tools/package/completion.bash
. /usr/share/bash-completion/completions/nrs
completes() {
  COMP_WORDS=("${@:2}") COMP_CWORD=$(($# - 2))
  _nrs
  [ "${COMPREPLY[*]}" = "$1" ]
}
completes redirect nrsd red
completes '--recursive --resume' nrs cp --re
completes 'classes clients' nrs ctl cl

# As the unit would start it.
head -c 5M /dev/urandom >/var/lib/nrs/sample
install -d -o nrs -m 700 /run/nrs
read -ra start < <(sed -n 's/^ExecStart=//p' /lib/systemd/system/nrsd.service)
setpriv --reuid=nrs --regid=nrs --clear-groups --no-new-privs "${start[@]}" &
server=$!
trap 'kill $server' EXIT
for _ in $(seq 100); do [ -S /run/nrs/serve.sock ] || sleep 0.1; done
nrs ctl status
read -ra reload < <(sed -n 's/^ExecReload=//p' /lib/systemd/system/nrsd.service)
"${reload[@]}"
nrs cp root://localhost//sample copy
cmp copy /var/lib/nrs/sample
trap - EXIT
kill $server
wait $server

if dpkg-deb --field plugin.deb Depends | grep -E 'uring|isal|ssl|spdlog'; then exit 1; fi
dpkg --install plugin.deb
install -d -o xrootd /run/xrootd
chmod a+rx /var/lib/nrs
{ echo 'control = "/run/xrootd/nrs.sock"' && sed 's/^#\([^ ]\)/\1/' /etc/nrs/xrootd.toml; } >plugin.toml
printf '%s\n' 'all.export /var/lib/nrs' 'all.adminpath /run/xrootd' 'all.pidpath /run/xrootd' \
  'xrd.network nodnr' 'ofs.osslib ++ /usr/lib/libXrdOssNrs.so /run/plugin.toml' >xrootd.cfg
xrootd -R xrootd -I v4 -c /run/xrootd.cfg &>xrootd.log &
server=$!
trap 'kill $server; cat xrootd.log' EXIT
for _ in $(seq 100); do grep -q '1094 initialization completed' xrootd.log || sleep 0.1; done
nrs cat root://127.0.0.1//var/lib/nrs/sample | cmp - copy
nrs ctl --at /run/xrootd/nrs.sock classes | grep production
trap - EXIT
kill $server
wait $server || true

dpkg --purge nrs nrs-xrootd
test ! -e /usr/bin/nrsd -a ! -e /etc/nrs -a -e /var/lib/nrs/sample
