#!/bin/sh
# An Open vSwitch between a0 and b0 that sends sFlow: openvswitch.sh FOLDER ONE_IN UDP_PORT
# Run it as root in a network namespace of its own. The port towards b0 is b1, whose qdisc it leaves
# alone. FOLDER gets the two daemons' process ids, in *.pid.
set -eu
export OVS_RUNDIR="$1" OVS_LOGDIR="$1" OVS_DBDIR="$1"

ip link set lo up
ovsdb-tool create
ovsdb-server --remote="punix:$1/db.sock" --pidfile --detach --log-file -vconsole:off
ovs-vswitchd --disable-system --pidfile --detach --log-file -vconsole:off
ovs-vsctl add-br br0 -- set bridge br0 datapath_type=netdev
for side in a b; do
    ip link add ${side}0 up type veth peer name ${side}1
    ip link set ${side}1 up
    ovs-vsctl add-port br0 ${side}1
done
ovs-ofctl add-flow br0 in_port=a1,actions=output:b1
ovs-ofctl add-flow br0 in_port=b1,actions=output:a1
ovs-vsctl -- --id=@qos create qos type=linux-noop -- set port b1 qos=@qos >/dev/null
ovs-vsctl -- --id=@sflow create sflow agent=lo target="\"127.0.0.1:$3\"" sampling="$2" polling=2 \
    -- set bridge br0 sflow=@sflow >/dev/null
