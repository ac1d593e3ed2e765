# What the manual's reader has at hand. manual.rs appends one page's commands, and runs them in
# network and process namespaces of their own.
#
# What would change this machine has a stand-in that does the same under $ROOT. `make` and the lab are
# only asked whether they know the command, since .ci/run runs them.
set -euo pipefail
ROOT=$PWD/root

ip link set lo up
ip link add wan0 type veth peer name lan0
ip address add 192.0.2.1/24 dev wan0
ip link set wan0 up
ip link set lan0 up
ip neighbour add 192.0.2.2 lladdr 02:00:00:00:00:02 dev wan0
tc qdisc add dev wan0 root tbf rate 20mbit burst 5000 limit 50000
for _ in {1..20000}; do echo traffic >/dev/udp/192.0.2.2/9; sleep 0.01; done >/dev/null 2>&1 &

if [ ! -e config ]; then
    ln -s "$CHECKOUT/config" .
    mkdir -p target/release tests/lab "$ROOT"/etc/{prometheus,grafana/provisioning/dashboards}
    "$FLUIDMON" generate config/models/office.toml --duration 1m --output day.pcap
fi

if [ "${0##*/}" = formats.md ]; then
    for name in rotated.pcap{0,1}; do tshark -q -i wan0 -c 50 -F pcap -w $name; done
    cp rotated.pcap0 wan.pcap
    zstd --quiet wan.pcap
fi

# Half a year of four ports.
if [ ! -e ports.csv ]; then
    awk 'BEGIN {
        split("transit peering backup office", name); split("7.2e8 6e8 2e8 5e7", peak); split("1.02 1.01 1 1", growth)
        print "time,port,value (bit/s)"
        for (hour = 1; hour <= 26 * 168; hour++) for (port = 1; port <= 4; port++) {
            rhythm = (0.6 + 0.4 * sin((hour - 15) * 0.2618)) * (hour % 168 < 120 ? 1 : 0.7)
            noise = 1 + 0.03 * port * sin(hour * hour * port) + 0.04 * sin(int(hour / 168) ^ 2 + port)
            printf "%d,%s,%.0f\n", 1767571200 + 3600 * hour, name[port], peak[port] * rhythm * noise * growth[port] ^ (hour / 168 - 26)
        }
    }' >ports.csv
fi

# A service and a Prometheus that have just begun.
if [ "${0##*/}" = planning.md ]; then
    ROOT=$PWD/outlook
    mkdir -p "$ROOT/etc/fluidmon"
    printf 'state_file = "%s"\nwindow = "1s"\n[[link]]\nname = "wan"\nsource = { kind = "demo" }\n' "$ROOT/state" >"$ROOT/etc/fluidmon/fluidmon.toml"
    timeout 3 "$FLUIDMON" run --config "$ROOT/etc/fluidmon/fluidmon.toml" || [ $? = 124 ]
    printf 'ifHCOutOctets{job="snmp",ifName="Te1/1"} 1 %s\n# EOF\n' $((EPOCHSECONDS - 600)) >scraped
    promtool tsdb create-blocks-from openmetrics scraped "$ROOT/data"
    prometheus --config.file /dev/null --storage.tsdb.path "$ROOT/data" --web.listen-address 127.0.0.1:9090 >/dev/null 2>&1 &
    curl --noproxy '*' --fail --retry 20 --retry-delay 1 --retry-connrefused http://127.0.0.1:9090/-/ready
fi

# A daemon must still be running after a few seconds. `status` gets one to ask, which stays for the page.
fluidmon() {
    if [ "$1" = status ]; then
        "$FLUIDMON" run --demo 2>/dev/null &
        curl --retry-all-errors http://127.0.0.1:10464/api/v1/model
    fi
    if [ "$1" = run ]; then timeout 4 "$FLUIDMON" "$@" || [ $? = 124 ]; else "$FLUIDMON" "$@"; fi
}
target/release/fluidmon() { fluidmon "$@"; }
tcpdump() { timeout --signal INT 2 tcpdump "$@" || [ $? = 124 ]; }
curl() { command curl --noproxy '*' --fail --retry 20 --retry-delay 1 --retry-connrefused "$@"; }
sudo() { "$@"; }
sudoedit() { sed -i 's/interface = "[^"]*"/interface = "wan0"/' "$1"; }
make() { command make --dry-run -C "$CHECKOUT" "$@" >/dev/null; }
tests/lab/guest.py() { [ -x "$CHECKOUT/${FUNCNAME[0]}" ] && [ -f "$CHECKOUT/$3" ]; }

apt() {
    if [[ $* == *fluidmon* ]]; then
        [ -d target/debian ] || "$CHECKOUT/packaging/deb.sh" "$FLUIDMON" "$PWD/target/debian"
        dpkg --extract target/debian/fluidmon_*.deb "$ROOT"
        cp "$ROOT/usr/share/fluidmon/fluidmon.toml" "$ROOT/etc/fluidmon"
    else
        dpkg-query --show "${@:3}"
    fi
}

systemctl() {
    case $* in
    "restart fluidmon") "$FLUIDMON" run --config "$ROOT/etc/fluidmon/fluidmon.toml" >/dev/null 2>&1 & ;;
    "restart prometheus") promtool check config "$ROOT/etc/prometheus/prometheus.yml" ;;
    "restart grafana-server") [ -s "$ROOT/etc/grafana/provisioning/dashboards/fluidmon.yml" ] ;;
    *) false ;;
    esac
}

# The router's archive is laid out here, and tests/lab/boards.py runs the real one.
if [ "${0##*/}" = install.md ]; then
    tar() { install -D "$CHECKOUT/config/fluidmon.toml" "$ROOT/etc/fluidmon/fluidmon.toml.example"; }
    vi() { sudoedit "$1"; }
    service() { [[ $2 == @(enable|start) ]] && sh -n "$CHECKOUT/packaging/openwrt/$1.init"; }
fi

amtool() {
    echo '{route: {receiver: nobody}, receivers: [{name: nobody}]}' >alertmanager.yml
    prometheus-alertmanager --config.file alertmanager.yml --storage.path alerts \
        --web.listen-address 127.0.0.1:9093 --cluster.listen-address '' >/dev/null 2>&1 &
    curl http://127.0.0.1:9093/-/ready
    command amtool "$@"
}

