#!/bin/sh
# Makes what is missing in secrets/: a certificate, and a password for each login.
#   [BROKER_HOST=name-or-address] ./setup.sh [DEVICE]...
set -eu
cd "$(dirname "$0")"

for name in "$@"; do
  if ! expr "x$name" : 'x[A-Za-z0-9][A-Za-z0-9_.-]\{0,23\}$' >/dev/null ||
    [ "$name" = all ] || [ "$name" = world ]; then
    echo "'$name' cannot be a device's name; use one like ev-1 or charger-1" >&2
    exit 2
  fi
done

umask 077
mkdir -p secrets
cd secrets

if [ ! -e server.crt ]; then
  names="DNS:localhost,IP:127.0.0.1"
  case "${BROKER_HOST:-}" in
    "") ;;
    *:*) names="$names,IP:$BROKER_HOST" ;;
    *[!0-9.]*) names="$names,DNS:$BROKER_HOST" ;;
    *) names="$names,IP:$BROKER_HOST,DNS:$BROKER_HOST" ;; # MicroPython may compare an address as text.
  esac
  key="-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 825"
  openssl req -x509 $key -keyout ca.key -out ca.crt -subj "/CN=v2g-mqtt authority" \
    -addext "keyUsage=critical,keyCertSign"
  openssl req -x509 $key -keyout server.key -out server.crt -subj "/CN=v2g-mqtt broker" \
    -CA ca.crt -CAkey ca.key -addext "basicConstraints=CA:FALSE" -addext "subjectAltName=$names"
  openssl x509 -in ca.crt -outform DER -out ca.der # MicroPython reads no PEM.
  rm ca.key # It has signed all that it ever should.
fi

touch passwords
for name in emulator observer "$@"; do
  if ! cut -d: -f1 passwords | grep -qxF "$name"; then
    openssl rand -hex 12 >"$name.password"
    # Hashed in a file, since the process list would show an argument.
    printf '%s:%s\n' "$name" "$(cat "$name.password")" >new
    mosquitto_passwd -U new
    cat new >>passwords
    rm new
    echo "The password of $name is in secrets/$name.password"
  fi
done

# Started as root, Mosquitto becomes this user before it reads them.
if [ "$(id -u)" = 0 ] && id mosquitto >/dev/null 2>&1; then
  chown mosquitto . passwords server.crt server.key
fi
