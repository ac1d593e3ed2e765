//! Version 1 of a line of the state file. Field names are the JSON keys, in bytes and seconds.
//!
//! Nothing here may be renamed or removed. A new field needs a default, for files that lack it.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::v1_transfers::Transfers;
use crate::caveat::Caveat;
use crate::{assess, measure};

#[derive(Serialize, Deserialize)]
pub(super) struct Link {
    pub name: String,
    pub traffic: String,
    pub window_seconds: Option<f64>,
    pub time: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub boot: Option<String>,
    pub saved: Saved,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Saved {
    buffer: f64,
    target: f64,
    history: History,
    forecaster: Forecaster,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    classes: Option<Classes>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    responsive: Option<Responsive>,
}

#[derive(Serialize, Deserialize)]
struct History {
    records: Vec<Record>,
    summaries: Vec<Summary>,
}

#[derive(Serialize, Deserialize)]
struct Record {
    seconds: f64,
    bytes: f64,
    tolerance: f64,
    /// Seconds and bytes. Negative bytes are one whole packet, which follows a silence.
    pieces: Vec<(f32, f32)>,
    runs: Vec<Run>,
}

#[derive(Serialize, Deserialize)]
struct Run {
    end: usize,
    weight: f32,
}

#[derive(Serialize, Deserialize)]
struct Summary {
    need: f64,
    dropped_bytes: f64,
    arrivals: u64,
    resolution: f64,
    caveats: Vec<Caveat>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    extremes: Option<Extremes>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    kernel: Option<KernelCounts>,
}

#[derive(Serialize, Deserialize)]
struct Extremes {
    peak: f64,
    calm: f64,
}

#[derive(Serialize, Deserialize)]
struct KernelCounts {
    queue_drops: Option<u64>,
    lost_bytes: f64,
    lost_packets: f64,
    sent_bytes: f64,
    ecn_marks: u64,
    replies: f64,
}

#[derive(Serialize, Deserialize)]
struct Forecaster {
    needs: Vec<f64>,
    covered: VecDeque<bool>,
}

#[derive(Serialize, Deserialize)]
struct Classes {
    /// Each traffic class's filter and DSCP values.
    rules: Vec<(Option<String>, Vec<u8>)>,
    histories: Vec<History>,
}

#[derive(Serialize, Deserialize)]
struct Responsive {
    windows: Vec<Demand>,
    unresponsive: History,
}

#[derive(Serialize, Deserialize)]
struct Demand {
    seconds: f64,
    responsive_bytes: f64,
    unresponsive_bytes: f64,
    #[serde(default)]
    resent_bytes: f64,
    #[serde(default)]
    tunnel_bytes: f64,
    #[serde(default)]
    full_bytes: f64,
    unpaced_bytes: f64,
    transfers: Option<Transfers>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    parts: Vec<(f64, f64)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    probed: Option<Probed>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    ceiling: Option<f64>,
}

#[derive(Serialize, Deserialize)]
struct Probed {
    capacity: f64,
    own: CallCounts,
    fair: CallCounts,
    dropped_bytes: f64,
}

#[derive(Serialize, Deserialize)]
struct CallCounts {
    sent: u32,
    lost: u32,
    /// Packets by their wait: entry `k` waited while the link sent 256 × 2^(k/16) bytes.
    waited: Vec<u32>,
}

/// Converts between a stored type and the program's type, in either direction.
pub(super) trait Convert<T> {
    fn convert(self) -> T;
}

impl<A: Convert<B>, B> Convert<Option<B>> for Option<A> {
    fn convert(self) -> Option<B> {
        self.map(A::convert)
    }
}

impl<A: Convert<B>, B> Convert<Vec<B>> for Vec<A> {
    fn convert(self) -> Vec<B> {
        self.into_iter().map(A::convert).collect()
    }
}

/// Pairs each field of a stored type with one of the program's type. The fields after `convert`
/// have stored types of their own. A field that either side adds fails to compile until it is listed.
macro_rules! pair {
    ($stored:ident, $own:ty, copy { $($a:ident: $b:ident),* } convert { $($c:ident: $d:ident),* }
     $(unstored { $($e:ident),* })?) => {
        impl Convert<$own> for $stored {
            fn convert(self) -> $own {
                type Own = $own;
                Own { $($b: self.$a,)* $($d: self.$c.convert(),)* $($($e: Default::default(),)*)? }
            }
        }

        impl Convert<$stored> for $own {
            fn convert(self) -> $stored {
                $stored { $($a: self.$b,)* $($c: self.$d.convert(),)* }
            }
        }
    };
}

pair!(Saved, assess::Saved,
    copy { buffer: buffer, target: target }
    convert { history: history, forecaster: forecaster, classes: classes, responsive: split });
pair!(Responsive, assess::SplitHistory,
    copy {}
    convert { windows: mixes, unresponsive: open_loop });
pair!(Record, measure::Record,
    copy { seconds: seconds, bytes: bytes, tolerance: tolerance }
    convert { pieces: pieces, runs: runs });
pair!(Run, measure::Run, copy { end: end, weight: weight } convert {});
pair!(Summary, assess::Summary,
    copy {
        need: need, dropped_bytes: dropped_bytes, arrivals: arrivals, resolution: resolution,
        caveats: caveats
    }
    convert { extremes: extremes, kernel: kernel }
    unstored { shadow });
pair!(Extremes, assess::Extremes, copy { peak: peak, calm: baseline } convert {});
pair!(KernelCounts, measure::KernelCounts,
    copy {
        queue_drops: queue_drops, lost_bytes: lost_bytes, lost_packets: lost_packets,
        sent_bytes: sent_bytes, ecn_marks: ecn_marks, replies: replies
    }
    convert {}
    unstored { charges_drops, ceilings });
pair!(Forecaster, assess::SavedForecaster, copy { needs: needs, covered: covered } convert {});
pair!(Classes, assess::SavedClasses, copy { rules: rules } convert { histories: histories });
pair!(Probed, measure::ProbeResults,
    copy { capacity: capacity, dropped_bytes: dropped_bytes }
    convert { own: own, fair: fair });
pair!(CallCounts, measure::CallCounts, copy { sent: sent, lost: lost, waited: waited } convert {});

impl Convert<measure::TrafficMix> for Demand {
    fn convert(self) -> measure::TrafficMix {
        measure::TrafficMix {
            seconds: self.seconds,
            responsive_bytes: self.responsive_bytes,
            unresponsive_bytes: self.unresponsive_bytes,
            resent_bytes: self.resent_bytes,
            tunnel_bytes: self.tunnel_bytes,
            full_bytes: self.full_bytes,
            unpaced_bytes: self.unpaced_bytes,
            transfers: self.transfers.map(|stored| stored.read(self.responsive_bytes)),
            parts: self.parts,
            probed: self.probed.convert(),
            ceiling: self.ceiling,
        }
    }
}

impl Convert<Demand> for measure::TrafficMix {
    fn convert(self) -> Demand {
        Demand {
            seconds: self.seconds,
            responsive_bytes: self.responsive_bytes,
            unresponsive_bytes: self.unresponsive_bytes,
            resent_bytes: self.resent_bytes,
            tunnel_bytes: self.tunnel_bytes,
            full_bytes: self.full_bytes,
            unpaced_bytes: self.unpaced_bytes,
            transfers: self.transfers.map(Transfers::from),
            parts: self.parts,
            probed: self.probed.convert(),
            ceiling: self.ceiling,
        }
    }
}

impl Convert<assess::History> for History {
    fn convert(self) -> assess::History {
        assess::History::new(self.records.convert(), self.summaries.convert())
    }
}

impl Convert<History> for assess::History {
    fn convert(self) -> History {
        History { records: self.records.convert(), summaries: self.summaries.convert() }
    }
}

impl Convert<measure::Piece> for (f32, f32) {
    fn convert(self) -> measure::Piece {
        let (seconds, bytes) = (self.0.into(), f64::from(self.1));
        if bytes < 0.0 {
            measure::Piece::packet(seconds, -bytes)
        } else {
            measure::Piece::even(seconds, bytes)
        }
    }
}

impl Convert<(f32, f32)> for measure::Piece {
    fn convert(self) -> (f32, f32) {
        (self.seconds(), if self.is_packet() { -self.bytes() } else { self.bytes() })
    }
}
