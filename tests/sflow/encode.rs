//! sFlow version 5 datagrams, built by hand. The unit tests use this file too.

/// Every sampled frame has this many bytes.
pub const FRAME_BYTES: u32 = 1000;
/// Every port sends this many bytes a second at most.
pub const SPEED: f64 = 125e6;
pub const UDP: u8 = 17;

fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_be_bytes()).collect()
}

fn opaque(bytes: &[u8]) -> Vec<u8> {
    [&words(&[bytes.len() as u32]), bytes, &[0; 3][..bytes.len().wrapping_neg() % 4]].concat()
}

pub fn tagged(format: u32, body: &[u8]) -> Vec<u8> {
    [words(&[format]), opaque(body)].concat()
}

/// A packet from port 1 and the host 198.18.0.`host`, sampled at the port `source`.
#[derive(Debug, Clone, Copy)]
pub struct Flow {
    pub source: u32,
    pub output: u32,
    pub one_in: u32,
    pub drops: u32,
    pub protocol: u8,
    pub host: u8,
    pub is_expanded: bool,
}

impl Flow {
    pub const TO_PORT_2: Self = Self {
        source: 1,
        output: 2,
        one_in: 100,
        drops: 0,
        protocol: UDP,
        host: 1,
        is_expanded: false,
    };

    pub fn encode(self) -> Vec<u8> {
        let Self { source, output, one_in, drops, protocol, host, is_expanded } = self;
        let mut frame = [0; 54];
        frame[12..15].copy_from_slice(&[8, 0, 0x45]);
        frame[23] = protocol;
        frame[26..34].copy_from_slice(&[198, 18, 0, host, 198, 18, 1, 1]);
        let header = tagged(1, &[words(&[1, FRAME_BYTES, 4]), opaque(&frame)].concat());
        let (format, fields) = match is_expanded {
            true => (3, words(&[0, 0, source, one_in, 0, drops, 0, 1, 0, output, 2])),
            false => (1, words(&[0, source, one_in, 0, drops, 1, output, 2])),
        };
        tagged(format, &[fields, tagged(9999, &[7; 6]), header].concat())
    }
}

/// The counters of the port called `ethINDEX`. Discards of all ones are unknown.
pub fn counters(index: u32, octets: u64, discards: u32) -> Vec<u8> {
    let packets = (octets / u64::from(FRAME_BYTES)) as u32;
    let generic = [
        words(&[index, 6, 0, (8.0 * SPEED) as u32, 1, 3]),
        words(&[0; 8]),
        octets.to_be_bytes().into(),
        words(&[packets, 0, 0, discards, 0, 0]),
    ];
    let name = tagged(1005, &opaque(format!("eth{index}").as_bytes()));
    tagged(2, &[words(&[0, index, 2]), tagged(1, &generic.concat()), name].concat())
}

/// From the agent 192.0.2.`agent`.
pub fn datagram(agent: u8, sequence: u32, uptime_seconds: u32, samples: &[Vec<u8>]) -> Vec<u8> {
    let (address, uptime) =
        (u32::from_be_bytes([192, 0, 2, agent]), uptime_seconds.wrapping_mul(1000));
    [words(&[5, 1, address, 0, sequence, uptime, samples.len() as u32]), samples.concat()].concat()
}
