//! Capture files, built here byte by byte.

use std::io::Write;

use super::{EPOCH, LINK, Outcome, analyze, common, feed, fixture};

const ETHERNET: u16 = 1;
const COOKED_2: u16 = 276;

/// Writes integers in one byte order.
#[derive(Clone, Copy)]
struct Writer {
    big_endian: bool,
}

const LITTLE: Writer = Writer { big_endian: false };
const BIG: Writer = Writer { big_endian: true };

impl Writer {
    /// Each field is a value and its width in bytes.
    fn fields(self, fields: &[(u64, usize)]) -> Vec<u8> {
        let bytes = |&(value, width): &(u64, usize)| match self.big_endian {
            true => value.to_be_bytes()[8 - width..].to_vec(),
            false => value.to_le_bytes()[..width].to_vec(),
        };
        fields.iter().flat_map(bytes).collect()
    }

    /// Packets of 1000 bytes, each given by its millisecond and what was captured of it.
    fn pcap(self, magic: u64, link: u16, packets: &[(u64, Vec<u8>)]) -> Vec<u8> {
        let mut file =
            self.fields(&[(magic, 4), (2, 2), (4, 2), (0, 8), (128, 4), (link.into(), 4)]);
        for (ms, frame) in packets {
            let ticks = ms % 1000 * if magic == 0xa1b2_3c4d { 1_000_000 } else { 1000 };
            file.extend(self.fields(&[
                (EPOCH + ms / 1000, 4),
                (ticks, 4),
                (frame.len() as u64, 4),
                (1000, 4),
            ]));
            file.extend(if magic == 0xa1b2_cd34 { &[0u8; 8][..] } else { &[] });
            file.extend(frame);
        }
        file
    }

    fn block(self, kind: u64, fields: &[(u64, usize)], options: &[(u64, &[u8])]) -> Vec<u8> {
        let mut body = self.fields(fields);
        for (code, value) in options {
            body.extend(self.fields(&[(*code, 2), (value.len() as u64, 2)]));
            body.extend(*value);
            body.resize(body.len().next_multiple_of(4), 0);
        }
        let length = body.len() as u64 + 12;
        [self.fields(&[(kind, 4), (length, 4)]), body, self.fields(&[(length, 4)])].concat()
    }

    fn section(self) -> Vec<u8> {
        self.block(0x0a0d_0d0a, &[(0x1a2b_3c4d, 4), (1, 2), (0, 2), (u64::MAX, 8)], &[])
    }

    fn interface(self, link: u16, options: &[(u64, &[u8])]) -> Vec<u8> {
        self.block(1, &[(link.into(), 2), (0, 6)], options)
    }

    fn packet(self, interface: u64, ticks: u64, length: u64, options: &[(u64, &[u8])]) -> Vec<u8> {
        self.block(6, &[(interface, 4), (ticks >> 32, 4), (ticks, 4), (0, 4), (length, 4)], options)
    }
}

fn pcap(link: u16, packets: &[(u64, Vec<u8>)]) -> Vec<u8> {
    LITTLE.pcap(0xa1b2_c3d4, link, packets)
}

fn bare(times: impl IntoIterator<Item = u64>) -> Vec<(u64, Vec<u8>)> {
    times.into_iter().map(|ms| (ms, Vec::new())).collect()
}

/// IPv4 and UDP headers after `link`, from host `from` to host `to` and `port`.
fn udp(link: &[u8], [from, to]: [u8; 2], port: u16) -> Vec<u8> {
    let ip = [0x45, 0, 3, 0, 0, 0, 0, 0, 64, 17, 0, 0, 192, 0, 2, from, 192, 0, 2, to];
    [link, &ip, &[4, 0, (port >> 8) as u8, port as u8, 0, 8, 0, 0]].concat()
}

fn ethernet(after_addresses: &[u8]) -> Vec<u8> {
    [&[2; 12], after_addresses].concat()
}

fn cooked_2(interface: u8, packet_type: u8) -> [u8; 20] {
    [8, 0, 0, 0, 0, 0, 0, interface, 0, 1, packet_type, 6, 0, 0, 0, 0, 0, 0, 0, 0]
}

/// A pcapng file of frames, each with its microsecond and its original length.
fn pcapng(link: u16, packets: impl IntoIterator<Item = (u64, u64, Vec<u8>)>) -> Vec<u8> {
    let mut file = [LITTLE.section(), LITTLE.interface(link, &[])].concat();
    for (time, length, mut frame) in packets {
        let mut fields = vec![(0, 8), (time, 4), (frame.len() as u64, 4), (length, 4)];
        frame.resize(frame.len().next_multiple_of(4), 0);
        fields.extend(frame.iter().map(|&byte| (byte.into(), 1)));
        file.extend(LITTLE.block(6, &fields, &[]));
    }
    file
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_kind_of_pcap_counts_original_lengths() {
    for writer in [LITTLE, BIG] {
        for magic in [0xa1b2_c3d4, 0xa1b2_3c4d, 0xa1b2_cd34] {
            let file = writer.pcap(magic, ETHERNET, &bare(0..10_001));
            analyze(file, &[]).has("bytes", 10_001_000.0).has("duration_seconds", 10.0);
        }
    }
}

#[test]
fn compressed_and_joined_files_are_read_through() {
    let (first, second) =
        (pcap(ETHERNET, &bare(0..10)), BIG.pcap(0xa1b2_3c4d, ETHERNET, &bare(10..21)));
    analyze([gzip(&first), gzip(&second)].concat(), &[])
        .has("packets", 21.0)
        .has("duration_seconds", 0.02);
    let (frame, skippable) =
        (fixture("reordered.pcap.zst"), b"\x50\x2a\x4d\x18\x01\0\0\0x".to_vec());
    analyze([skippable, frame.clone(), frame].concat(), &[]).has("packets", 40.0).says("zstd");
}

#[test]
fn a_file_that_is_cut_short_gives_its_whole_packets() {
    let file = pcap(ETHERNET, &bare(0..100));
    let (packed, pcapng) = (gzip(&file), fixture("reordered.pcapng"));
    analyze(&file[..file.len() - 5], &[]).has("packets", 99.0).says("cut short");
    analyze(&packed[..packed.len() - 4], &[]).has("packets", 100.0).says("cut short");
    analyze([&file[..], &[0; 500]].concat(), &[]).has("packets", 100.0).says("cut short");
    analyze(&pcapng[..pcapng.len() - 5], &[]).has("packets", 19.0).says("cut short");
}

#[test]
fn a_zstd_file_that_is_cut_short_gives_its_whole_blocks() {
    let frame = fixture("reordered.pcap.zst");
    analyze(&frame[..frame.len() - 2], &[]).has("packets", 20.0).says("cut short");
    let file = pcap(ETHERNET, &bare(0..100));
    let stored = |bytes: &[u8]| [&LITTLE.fields(&[((bytes.len() as u64) << 3, 3)]), bytes].concat();
    let header = b"\x28\xb5\x2f\xfd\x00\x58".to_vec();
    let blocks = [header, stored(&file[..824]), stored(&file[824..])].concat();
    analyze(&blocks[..1000], &[]).has("packets", 50.0).says("cut short");
}

#[test]
fn a_packet_without_its_original_length_counts_as_captured() {
    let mut file = pcap(ETHERNET, &[(0, vec![0; 60]), (1, vec![0; 60])]);
    file[36..40].fill(0);
    analyze(file, &[]).has("bytes", 1060.0);
}

#[test]
fn damage_in_the_middle_is_refused_with_its_place() {
    let mut file = pcap(ETHERNET, &bare(0..100));
    file[24 + 16 * 50..][..16].fill(0xff);
    analyze(file, &[]).is_refused(&["damaged at byte 824"]);
    let unknown_interface = [LITTLE.section(), LITTLE.packet(3, 0, 60, &[])].concat();
    analyze(unknown_interface, &[]).is_refused(&["damaged at byte 28"]);
    let untimed = [LITTLE.section(), LITTLE.block(3, &[(0, 4)], &[])].concat();
    analyze(untimed, &[]).is_refused(&["without timestamps"]);
}

#[test]
fn disorder_steps_and_years_of_silence_keep_the_rate() {
    analyze(fixture("reordered.pcap"), &[])
        .has("duration_seconds", 0.019)
        .says("out of time order");
    let year = 365 * 86_400_000;
    let times = (year..=year + 1000).chain(0..=1000).chain(9 * year..=9 * year + 1000);
    analyze(pcap(ETHERNET, &bare(times)), &[])
        .has("packets", 3003.0)
        .has("duration_seconds", 3.0)
        .says("steps back");
}

#[test]
fn pcapng_interfaces_keep_their_own_clocks_and_can_be_chosen() {
    let offset = BIG.fields(&[(EPOCH, 8)]);
    let file = [
        LITTLE.section(),
        LITTLE.interface(ETHERNET, &[(2, b"wan0")]),
        LITTLE.interface(101, &[(2, b"tun0"), (9, &[9])]),
        LITTLE.packet(0, EPOCH * 1_000_000, 100, &[]),
        LITTLE.block(0xbad, &[(7, 8)], &[]),
        LITTLE.packet(1, (EPOCH + 1) * 1_000_000_000, 20, &[]),
        BIG.section(),
        BIG.interface(ETHERNET, &[(2, b"wan0"), (9, &[0x8a]), (14, &offset)]),
        BIG.packet(0, 2560, 3, &[]),
        BIG.block(5, &[(0, 4), (0, 8)], &[(5, &BIG.fields(&[(17, 8)]))]),
    ]
    .concat();
    analyze(&file, &[])
        .has("bytes", 123.0)
        .has("duration_seconds", 2.5)
        .says("0 (wan0), 1 (tun0)")
        .says("missed 17 packets");
    analyze(&file, &["--interface", "wan0"]).has("bytes", 103.0);
    analyze(&file, &["--interface", "1"]).has("bytes", 20.0);
    analyze(&file, &["--interface", "lan0"]).is_refused(&["wan0", "tun0"]);
    analyze(&file, &["--filter", "ether broadcast"]).is_refused(&["Raw IP", "--interface"]);
}

#[test]
fn packets_that_the_capture_lost_count_once_and_give_a_caveat() {
    let count = |packets| BIG.fields(&[(packets, 8)]);
    let after = |missed| BIG.packet(0, 0, 100, &[(4, &count(missed))]);
    let statistics = |missed| BIG.block(5, &[(0, 4), (0, 8)], &[(5, &count(missed))]);
    let old = |missed| BIG.block(2, &[(0, 2), (missed, 2), (0, 8), (0, 4), (100, 4)], &[]);
    let read = |blocks: &[Vec<u8>]| {
        analyze([BIG.section(), BIG.interface(ETHERNET, &[]), blocks.concat()].concat(), &[])
    };
    read(&[after(5), after(0), after(7)]).says("missed 12 packets").says("capture_drops");
    read(&[after(5), statistics(5), after(7), statistics(12)]).says("missed 12 packets");
    read(&[after(5), statistics(20), after(7)]).says("missed 20 packets");
    read(&[old(3), old(0xffff)]).says("missed 3 packets");
    let whole = read(&[after(0), after(u64::MAX), statistics(0)]).answer().to_string();
    assert!(!whole.contains("capture_drops"), "{whole}");
}

#[test]
fn a_capture_of_quic_is_sized_by_slowdown_whatever_is_asked() {
    let to = |port| {
        pcap(
            ETHERNET,
            &std::array::from_fn::<_, 20, _>(|ms| {
                (ms as u64, udp(&ethernet(&[8, 0]), [1, 2], port))
            }),
        )
    };
    let has = |port, flags: &[&str], words| {
        let link = ["analyze", "-", "--capacity=100Mbit", "--buffer=20ms", "--json"];
        feed(common::fluidmon().args(link).args(flags), &to(port))
            .answer()
            .to_string()
            .contains(words)
    };
    let sized = [(443, &[][..]), (53, &[]), (443, &["--traffic", "unresponsive"])];
    assert_eq!(
        sized.map(|(port, flags)| has(port, flags, "slowdown_target_ratio")),
        [true, false, false]
    );
    for question in ["--growth=2", "--copies=2", "--admit=voice", "--model=on-off", "--bucket=9kB"]
    {
        assert!(has(443, &[question], "slowdown_target_ratio"), "{question}");
    }
    assert!(has(51820, &[], "tunnel_presumed") && !has(443, &[], "tunnel_presumed"));
    let counting = [&["--target=1e-3"][..], &["--target=1e-3", "--count-all-loss=false"], &[]];
    assert_eq!(counting.map(|flags| has(443, flags, "all_loss_counted")), [true, false, false]);
}

#[test]
fn directions_are_summed_with_a_warning_or_chosen() {
    let cooked = |index, kind| udp(&cooked_2(index, kind), [index, kind], 53);
    let any = pcap(COOKED_2, &[(0, cooked(2, 0)), (1, cooked(3, 4)), (2, cooked(2, 4))]);
    analyze(&any, &[]).has("packets", 3.0).says("--direction").says("interfaces are summed: 2, 3");
    analyze(&any, &["--direction", "out"]).has("packets", 2.0);
    analyze(&any, &["--direction", "out", "--interface", "2", "--filter", "port 53"])
        .has("packets", 1.0);

    let flagged = |way| LITTLE.packet(0, 0, way * 100, &[(2, &LITTLE.fields(&[(way, 4)]))]);
    let pcapng =
        [LITTLE.section(), LITTLE.interface(ETHERNET, &[]), flagged(1), flagged(2)].concat();
    analyze(pcapng, &["--direction", "in"]).has("bytes", 100.0);

    let link = ethernet(&[8, 0]);
    let talk = pcap(ETHERNET, &[(0, udp(&link, [1, 2], 53)), (1, udp(&link, [2, 1], 53))]);
    analyze(&talk, &[]).says("Both directions");
    analyze(&talk, &["--direction", "in"]).is_refused(&["--filter"]);
    analyze(&talk, &["--filter", "inbound"]).is_refused(&["inbound"]);
}

#[test]
fn a_packet_that_a_bridge_shows_twice_counts_once() {
    const COOKED: u16 = 113;
    let cooked = [0, 0, 0, 1, 0, 6, 0, 0, 0, 0, 0, 0, 0, 0, 8, 0];
    let packet = |link: &[u8], id: u64, hops| {
        let mut frame = udp(link, [1, 2], 53);
        (frame[link.len() + 5], frame[link.len() + 8]) = (id as u8, hops);
        frame
    };
    let pairs = |link, [first, second]: [&[u8]; 2], lag, hops| {
        let both = |id| {
            [
                (id * 1000, 500, packet(first, id, 64)),
                (id * 1000 + lag, 500, packet(second, id, hops)),
            ]
        };
        pcapng(link, (1..=100).flat_map(both))
    };
    let (port, bridge) = (cooked_2(2, 0), cooked_2(5, 0));
    analyze(pairs(COOKED_2, [&port, &bridge], 4, 64), &[]).has("bytes", 5e4).says("100 repeats");
    analyze(pairs(COOKED, [&cooked, &cooked], 4, 64), &[]).has("bytes", 5e4);
    let queued = pairs(COOKED_2, [&cooked_2(5, 4), &cooked_2(2, 4)], 20_000, 64);
    analyze(&queued, &[]).has("packets", 100.0);
    analyze(&queued, &["--interface", "2"]).has("packets", 100.0);

    let routed = pairs(COOKED_2, [&port, &cooked_2(3, 4)], 4, 63);
    let sent_twice = pairs(COOKED_2, [&port, &port], 4, 64);
    let flood = pcapng(COOKED, (0..200).map(|at| (at * 10, 500, packet(&cooked, 0, 64))));
    for file in [routed, sent_twice, flood, pairs(COOKED, [&cooked, &cooked], 500, 64)] {
        analyze(file, &[]).has("packets", 200.0);
    }
}

#[test]
fn super_packets_enter_the_queue_with_their_segments_headers() {
    let frame = udp(&ethernet(&[8, 0]), [1, 2], 53);
    let spaced =
        |length| pcapng(ETHERNET, (0..5000).map(|at| (at * 100_000, length, frame.clone())));
    let loss = |outcome: &Outcome| outcome.answer()["replayed_loss_ratio"].as_f64().unwrap();
    let payload = 200 * 1472;
    let merged = spaced(42 + payload);
    let outcome = analyze(&merged, &[]);
    outcome.has("packets", 5000.0).has("bytes", 5000.0 * (42 + payload) as f64).says("--mtu");
    // 165 of the 200 segments fit in the buffer of 250 kB, or 27 of 33 jumbo frames.
    assert!((loss(&outcome) - 0.175).abs() < 1e-6, "{}", loss(&outcome));
    assert!((loss(&analyze(&merged, &["--mtu", "9000"])) - 6.0 / 33.0).abs() < 1e-6);
    let jumbo = analyze(spaced(9014), &[]).answer().to_string();
    assert!(!jumbo.contains("--mtu"), "{jumbo}");
}

#[test]
fn a_filter_sees_through_tags_unless_it_names_them() {
    let links = [
        ethernet(&[8, 0]),
        ethernet(&[0x81, 0, 0, 7, 8, 0]),
        ethernet(&[0x88, 0xa8, 0, 9, 0x81, 0, 0, 8, 8, 0]),
        ethernet(&[0x81, 0, 0, 8, 0x88, 0x64, 0x11, 0, 0, 1, 0, 0, 0, 0x21]),
        ethernet(&[0x88, 0x47, 0, 1, 0, 64, 0, 2, 1, 64]),
    ];
    let frames = links.iter().flat_map(|link| [53, 53, 22].map(|port| udp(link, [1, 2], port)));
    let file = pcap(ETHERNET, &(0..).zip(frames).collect::<Vec<_>>());
    for (filter, packets) in [
        ("port 53", 10.0),
        ("not port 53", 5.0),
        ("vlan 7 and port 53", 2.0),
        ("greater 900", 15.0),
    ] {
        analyze(&file, &["--filter", filter]).has("packets", packets);
    }
    analyze(&file, &["--filter", "tcp"]).has("packets", 0.0).says("matches none of the 15 packets");
    analyze(&file, &["--filter", "prot 53"]).is_refused(&["prot 53", "pcap-filter"]);
}

#[test]
fn a_filter_works_on_links_without_ethernet() {
    let nflog = [2, 0, 0, 0, 5, 0, 10, 0, 0, 0, 0, 0, 32, 0, 9, 0];
    for (link, header) in
        [(101, &[][..]), (0, &[0, 0, 0, 2]), (9, &[0xff, 3, 0, 0x21]), (239, &nflog)]
    {
        let file = pcap(link, &[(0, udp(header, [1, 2], 53)), (1, udp(header, [1, 2], 22))]);
        analyze(file, &["--filter", "port 53"]).has("packets", 1.0);
    }
}

#[test]
fn rotated_files_are_one_trace_in_the_order_of_their_packets() {
    let folder = tempfile::tempdir().unwrap();
    let files = [("a", 5000..9001), ("b", 0..5000), ("overlap", 0..9000)];
    for (name, times) in files {
        std::fs::write(folder.path().join(name), pcap(ETHERNET, &bare(times))).unwrap();
    }
    std::fs::write(folder.path().join("new"), "").unwrap();
    let run = |names: &[&str]| {
        feed(common::fluidmon().current_dir(&folder).arg("analyze").args(names).args(LINK), b"")
    };
    run(&["a", "b", "new"])
        .has("packets", 9001.0)
        .has("duration_seconds", 9.0)
        .says("2 pcap captures");
    run(&["b", "overlap"]).is_refused(&["mergecap"]);
    run(&["a", "./a"]).is_refused(&["named twice"]);
    run(&["a", "absent"]).is_refused(&["cannot open absent"]);
}
