use std::io::Write;
use std::net::UdpSocket;
use std::process::Command;

use nix::sched::{CloneFlags, unshare};

use super::*;

fn run(command: &str) -> String {
    let mut words = command.split(' ');
    let output = Command::new(words.next().unwrap()).args(words).output().unwrap();
    assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn packets(ring: &mut Ring) -> u32 {
    std::thread::sleep(TICK);
    let counts = ring.take(steady_now).into_iter().map(|arrival| match arrival {
        Arrival::Span { packets, .. } => packets,
        _ => 0,
    });
    counts.sum()
}

/// The daemon's own tests can only reach the way of attaching that their kernel prefers.
#[test]
fn filters_for_older_kernels_share_an_interface_and_replace_stale_ones() {
    let in_own_namespace = || {
        let has_tools =
            ["ip", "tc"].iter().all(|tool| Command::new(tool).arg("-V").output().is_ok());
        if !has_tools || permitted().is_err() || unshare(CloneFlags::CLONE_NEWNET).is_err() {
            writeln!(
                std::io::stderr(),
                "skipped a test of eBPF filters: it needs root and iproute2"
            )
            .unwrap();
            return;
        }
        run("ip link set lo up");
        let mut netlink = Netlink::open().unwrap();
        let interface = netlink.interface("lo").unwrap().unwrap();
        let mut attach = || {
            let (object, ring) = load(0.01).unwrap();
            (Attachment::as_filter(object, &interface, &mut netlink), ring)
        };
        let filters = || run("tc filter show dev lo egress").matches(" handle 0xf1d0").count();

        let ((killed, _), (second, mut second_ring)) = (attach(), attach());
        killed.unwrap().abandon();
        let (third, mut third_ring) = attach();
        assert_eq!(filters(), 2);

        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        for _ in 0..7 {
            socket.send_to(&[0; 100], socket.local_addr().unwrap()).unwrap();
            assert_eq!(socket.recv(&mut [0; 200]).unwrap(), 100);
        }
        assert_eq!((packets(&mut second_ring), packets(&mut third_ring)), (7, 7));
        drop((second.unwrap(), third.unwrap()));
        assert_eq!(filters(), 0);

        run("tc qdisc del dev lo clsact");
        run("tc qdisc add dev lo ingress");
        assert!(attach().0.is_err_and(|error| error.to_string().contains("ingress qdisc")));
    };
    std::thread::spawn(in_own_namespace).join().unwrap();
}
