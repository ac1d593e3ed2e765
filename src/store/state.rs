//! The state file, which carries each link's history over a restart.
//!
//! Its first line is `fluidmon-state 1`. Each further line is one link: the CRC-32 of the rest of
//! the line in eight hexadecimal digits, a space, and a [`v1::Link`] as JSON. Damage therefore costs
//! only the links that it touches, and memory is needed for one line at a time.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::time::ClockId;
use tracing::warn;

use super::v1::{self, Convert};
use crate::assess::Saved;
use crate::config::LinkConfig;

const HEADER: &[u8] = b"fluidmon-state 1\n";
const LONGEST_LINE: u64 = 256 << 20;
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

/// Whatever can be trusted in the file, by link name. No fault in it keeps the daemon from starting.
pub(crate) fn load(path: &Path) -> HashMap<String, LinkState> {
    let mut states = HashMap::new();
    let keep = |state: LinkState| drop(states.insert(state.name.clone(), state));
    match open(path).and_then(|file| file.map_or(Ok(0), |lines| read(lines, keep))) {
        Ok(0) => {}
        Ok(lines) => {
            warn!("{} has {lines} damaged lines; those links start afresh", path.display())
        }
        Err(error) => warn!("cannot read the state file {}: {error}", path.display()),
    }
    states
}

/// The file after its header, or `None` if there is no file or an empty one.
fn open(path: &Path) -> io::Result<Option<BufReader<File>>> {
    match fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(error),
        Ok(found) if !found.is_file() => return Err(io::Error::other("it is not a plain file")),
        Ok(found) if found.len() == 0 => return Ok(None),
        Ok(_) => {}
    }
    let mut file = BufReader::new(File::open(path)?);
    if !file.fill_buf()?.starts_with(HEADER) {
        let cause = "it is damaged, from a newer version, or no state file";
        return Err(io::Error::new(ErrorKind::InvalidData, cause));
    }
    file.consume(HEADER.len());
    Ok(Some(file))
}

/// Hands on each sound line, and counts the others.
fn read(mut lines: impl BufRead, mut keep: impl FnMut(LinkState)) -> io::Result<usize> {
    let (mut line, mut damaged) = (Vec::new(), 0);
    while lines.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line)? > 0 {
        match decode(&line) {
            Some(state) => keep(state),
            None => damaged += 1,
        }
        line.clear();
    }
    Ok(damaged)
}

fn checksum(json: &[u8]) -> String {
    format!("{:08x} ", crc32fast::hash(json))
}

fn decode(line: &[u8]) -> Option<LinkState> {
    let (sum, json) = line.strip_suffix(b"\n")?.split_at_checked(9)?;
    let v1::Link { name, traffic, window_seconds, time, boot, saved } =
        (sum == checksum(json).as_bytes()).then(|| serde_json::from_slice(json).ok())??;
    Some(LinkState { name, traffic, window_seconds, time, boot, saved: saved.convert() })
}

fn write(mut out: impl Write, states: impl Iterator<Item = LinkState>) -> io::Result<()> {
    out.write_all(HEADER)?;
    for LinkState { name, traffic, window_seconds, time, boot, saved } in states {
        let stored = v1::Link { name, traffic, window_seconds, time, boot, saved: saved.convert() };
        let json = serde_json::to_vec(&stored)?;
        [checksum(&json).as_bytes(), &json, b"\n"]
            .iter()
            .try_for_each(|part| out.write_all(part))?;
    }
    out.flush()
}

/// Replaces the file in one step: a crash or a full disk leaves the old one as it was.
pub(crate) fn save(path: &Path, states: impl Iterator<Item = LinkState>) -> io::Result<()> {
    match open(path) {
        // What cannot be read may be of value to someone, so it is set aside, not overwritten.
        Err(error) if error.kind() == ErrorKind::InvalidData => {
            let aside = beside(path, ".unreadable");
            fs::rename(path, &aside)?;
            warn!("the unreadable state file is now {}", aside.display());
        }
        outcome => drop(outcome?),
    }
    // A crash may have left a draft. Making it anew follows no link that stands in its place.
    let draft = beside(path, ".new");
    let _ = fs::remove_file(&draft);
    let file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
    let outcome = write(BufWriter::new(&file), states)
        .and_then(|()| file.sync_all())
        .and_then(|()| fs::rename(&draft, path));
    if outcome.is_err() {
        // A full disk needs the space back.
        let _ = fs::remove_file(&draft);
    }
    outcome
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;
    use crate::assess::{Assessment, Assessor, Caveat};
    use crate::link::Link;
    use crate::measure::{Arrival, Meter, nanos};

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
        read(&file[HEADER.len()..], |state| states.push(state)).unwrap();
        states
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
