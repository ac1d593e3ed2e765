//! The state file, which carries each link's history over a restart.
//!
//! Its first line is `fluidmon-state 1`, and each further [line](super::lines) is a [`v1::Link`].

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;
use std::{fs, io};

use nix::time::ClockId;
use tracing::warn;

use super::lines::Format;
use super::v1::{self, Convert};
use crate::assess::Saved;
use crate::config::LinkConfig;

const HEADER: &[u8] = b"fluidmon-state 1\n";
/// History older than this, or than ten windows if that is longer, is no guide to the present.
const SHELF_LIFE_SECONDS: f64 = 3600.0;
/// History from further in the future is of unknown age, as after a boot without a clock.
const CLOCK_STEP_SECONDS: f64 = 60.0;

/// What one link has learnt.
#[derive(Clone)]
pub(crate) struct LinkState {
    pub name: String,
    /// What was measured, as in [`LinkConfig::traffic`].
    traffic: String,
    /// The configured window, which its forecast is for.
    window_seconds: Option<f64>,
    /// When its last window was assessed, in seconds since 1970.
    time: f64,
    /// The kernel's identifier of the boot in which that was, if it is known.
    boot: Option<String>,
    pub saved: Saved,
}

impl LinkState {
    pub(crate) fn new(config: &LinkConfig, time: f64, saved: Saved) -> Self {
        let (name, traffic) = (config.name.clone(), config.traffic.clone());
        Self { name, traffic, window_seconds: window_seconds(config), time, boot: boot_id(), saved }
    }

    /// Whether it is of this link's traffic, and recent at `now`.
    pub(crate) fn is_usable_for(&self, config: &LinkConfig, now: f64) -> bool {
        self.traffic == config.traffic
            && self.window_seconds == window_seconds(config)
            && self.is_recent(now)
    }

    pub(crate) fn is_recent(&self, now: f64) -> bool {
        let shelf_life = (10.0 * self.window_seconds.unwrap_or(0.0)).max(SHELF_LIFE_SECONDS);
        (-CLOCK_STEP_SECONDS..=shelf_life).contains(&(now - self.time))
            && !self.is_of_unknown_age(now, boot_id().as_deref(), seconds_since_boot())
    }

    /// A router without a clock of its own boots at the time of its newest file. What an earlier boot
    /// saved then seems to be from this one, however long the power was off.
    fn is_of_unknown_age(&self, now: f64, boot: Option<&str>, uptime: f64) -> bool {
        self.boot.as_deref().zip(boot).is_some_and(|(then, this)| then != this)
            && now - self.time < uptime
    }
}

fn boot_id() -> Option<String> {
    fs::read_to_string("/proc/sys/kernel/random/boot_id").ok().map(|id| id.trim().to_owned())
}

fn seconds_since_boot() -> f64 {
    ClockId::CLOCK_BOOTTIME.now().map_or(0.0, |time| Duration::from(time).as_secs_f64())
}

fn window_seconds(config: &LinkConfig) -> Option<f64> {
    config.timing.window.map(|window| window.as_secs_f64())
}

impl From<v1::Link> for LinkState {
    fn from(v1::Link { name, traffic, window_seconds, time, boot, saved }: v1::Link) -> Self {
        Self { name, traffic, window_seconds, time, boot, saved: saved.convert() }
    }
}

impl From<LinkState> for v1::Link {
    fn from(LinkState { name, traffic, window_seconds, time, boot, saved }: LinkState) -> Self {
        Self { name, traffic, window_seconds, time, boot, saved: saved.convert() }
    }
}

/// Whatever can be trusted in the file, by link name. No fault in it keeps the daemon from starting.
pub(crate) fn load(path: &Path) -> HashMap<String, LinkState> {
    let mut states = HashMap::new();
    match Format(HEADER)
        .load(path, |link: v1::Link| drop(states.insert(link.name.clone(), link.into())))
    {
        Ok(0) => {}
        Ok(lines) => {
            warn!("{} has {lines} damaged lines; those links start afresh", path.display())
        }
        Err(error) => warn!("cannot read the state file {}: {error}", path.display()),
    }
    states
}

pub(crate) fn save(path: &Path, states: impl Iterator<Item = LinkState>) -> io::Result<()> {
    Format(HEADER).replace(path, states.map(v1::Link::from))
}

#[cfg(test)]
mod tests {
    use std::io::BufRead;

    use serde_json::Value;

    use super::*;
    use crate::assess::{Assessment, Assessor, Caveat};
    use crate::link::Link;
    use crate::measure::{Arrival, Meter, nanos};
    use crate::store::lines;

    /// Written by the first release, of a demo link. Every later one must read it.
    const VERSION_1: &str = include_str!("../../tests/fixtures/state-v1");

    /// The link that the file is of.
    fn config() -> LinkConfig {
        let mut config = LinkConfig::demo("wan");
        config.timing.window = Some(std::time::Duration::from_secs(1));
        config
    }

    fn sound(file: &[u8]) -> Vec<LinkState> {
        let mut states = Vec::new();
        lines::read(&file[HEADER.len()..], |link: v1::Link| states.push(link.into())).unwrap();
        states
    }

    fn write(out: &mut Vec<u8>, states: impl Iterator<Item = LinkState>) -> io::Result<()> {
        out.extend(HEADER);
        lines::write(out, states.map(v1::Link::from))
    }

    #[test]
    fn a_file_of_version_1_still_gives_a_warm_verdict() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/state-v1");
        let (state, config) = (load(&path).remove("wan").unwrap(), config());
        assert!(state.is_usable_for(&config, state.time + 60.0));

        let link = Link::new(2.5e6, 200e3, 1e-4).unwrap();
        let mut assessor = Assessor::new(link, config.assess_options());
        assessor.restore(state.saved);
        let mut meter = Meter::new(link, config.timing, 0.005);
        meter.push(&[0, nanos(0.1)].map(|until| Arrival::Quiet { until }), &mut drop);
        let verdict = Assessment::new(assessor.update(meter.finish().unwrap()));
        assert!(!verdict.caveats().contains(&Caveat::WarmingUp), "{verdict:?}");
        assert!(verdict.figures.forecast.capacity_forecast.is_some());
        // The demo starts at 6 Mbit/s.
        assert!((5e5..2.5e6).contains(&verdict.required_capacity().unwrap()), "{verdict:?}");
    }

    /// Every value that a release wrote is still there after it has been read and written again.
    fn assert_contains(written: &Value, released: &Value, place: &str) {
        match (written, released) {
            (Value::Object(written), Value::Object(released)) => {
                // A histogram of transfers is read as a sample of them, which the next test tries.
                for (key, value) in released.iter().filter(|(key, _)| *key != "transfers") {
                    assert_contains(&written[key], value, &format!("{place}.{key}"));
                }
            }
            (Value::Array(written), Value::Array(released)) => {
                assert_eq!(written.len(), released.len(), "{place}");
                written.iter().zip(released).for_each(|(a, b)| assert_contains(a, b, place));
            }
            _ => assert_eq!(written, released, "{place}"),
        }
    }

    #[test]
    fn the_state_files_of_every_release_open_whole() {
        let lines = |file: &[u8]| -> Vec<Value> {
            let json = file.lines().skip(1).map(|line| line.unwrap()[9..].to_owned());
            json.map(|json| serde_json::from_str(&json).unwrap()).collect()
        };
        for name in ["7bb77bf/state", "1f3bb87/state", "1f3bb87/state-tcp"] {
            let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/released");
            let (released, mut written) = (fs::read(folder.join(name)).unwrap(), Vec::new());
            write(&mut written, sound(&released).into_iter()).unwrap();
            assert!(!lines(&released).is_empty(), "{name}");
            assert_contains(&lines(&written).into(), &lines(&released).into(), name);
        }
    }

    #[test]
    fn a_histogram_of_transfers_becomes_a_sample_that_outlasts_the_next_save() {
        let released = include_bytes!("../../tests/fixtures/released/1f3bb87/state-tcp");
        let totals = |file: &[u8]| {
            let mixes =
                sound(file).into_iter().filter_map(|it| it.saved.split).flat_map(|it| it.mixes);
            let sample = mixes.filter_map(|mix| mix.transfers).flat_map(|all| all.sample);
            sample.fold((0.0, 0.0), |sum, one| (sum.0 + one.weight, one.round_trip as f32))
        };
        let text = String::from_utf8_lossy(released);
        let histograms =
            text.split("\"by_rounds\":[").skip(1).map(|rest| rest.split(']').next().unwrap());
        let count: f64 =
            histograms.flat_map(|it| it.split(',')).filter_map(|it| it.parse::<f64>().ok()).sum();
        let mut written = Vec::new();
        write(&mut written, sound(released).into_iter()).unwrap();
        assert!(count > 0.0 && totals(released).0 == count && totals(released).1 > 0.0);
        assert_eq!(totals(&written), totals(released));
    }

    #[test]
    fn history_that_is_old_or_of_other_traffic_is_not_used() {
        let (state, config) = (sound(VERSION_1.as_bytes()).remove(0), config());
        assert!(!state.is_usable_for(&config, state.time + 2.0 * SHELF_LIFE_SECONDS));
        assert!(!state.is_usable_for(&config, 30.0), "the clock starts in 1970");
        assert!(!state.is_usable_for(&LinkConfig::demo("wan"), state.time));
        assert!(
            !state.is_usable_for(&LinkConfig { traffic: "other".into(), ..config }, state.time)
        );
    }

    #[test]
    fn history_of_an_earlier_boot_is_not_used_while_the_clock_says_that_no_time_has_passed() {
        let state =
            LinkState { boot: Some("first".into()), ..sound(VERSION_1.as_bytes()).remove(0) };
        let is_unknown = |age, boot| state.is_of_unknown_age(state.time + age, Some(boot), 40.0);
        assert!(is_unknown(30.0, "second"));
        assert!(!is_unknown(70.0, "second") && !is_unknown(30.0, "first"));
    }

    #[test]
    fn no_flipped_bit_and_no_cut_is_misread() {
        let whole = VERSION_1.as_bytes();
        assert_eq!(sound(whole).len(), 1);
        for at in HEADER.len()..whole.len() {
            let mut flipped = whole.to_vec();
            flipped[at] ^= 1 << (at % 8);
            assert!(sound(&flipped).is_empty() && sound(&whole[..at]).is_empty(), "byte {at}");
        }
    }
}
