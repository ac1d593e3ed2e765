//! The ports that a server knows, each with the series that it had under other names and indexes.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use anyhow::{Result, ensure};

use super::answer::Labels;
use super::client::Client;
use super::exporters::Exporter;
use super::inquiry::{Inquiry, Steps};
use super::ports::{Identity, Port, is_reserved, make_names_distinct};
use crate::outlook::{HOUR, REMEMBERED, WEEK};
use crate::past::matchers::unbraced;
use crate::trace::{Direction, lineages};

/// A port that has been gone for longer is no longer planned for.
const RECENT: f64 = WEEK;

pub(crate) struct Search<'a> {
    pub client: &'a Client,
    pub directions: &'a [Direction],
    pub now: f64,
    /// The server's.
    pub warnings: Vec<String>,
}

impl Search<'_> {
    /// The labels of each series that `selector` fits in the last so many `seconds`.
    fn series(&mut self, selector: &str, seconds: f64) -> Result<Vec<Labels>> {
        let [start, end] = [self.now - seconds, self.now].map(|time| time.floor().to_string());
        let parameters = [("match[]", selector), ("start", &start), ("end", &end)];
        self.client.ask("series", &parameters, &mut self.warnings)
    }

    /// The recent series of `counter` that fit `matchers`, each with the labels to show.
    fn recent(&mut self, counter: &str, matchers: &str) -> Result<BTreeMap<Identity, Labels>> {
        let mut found: BTreeMap<Identity, Labels> = BTreeMap::new();
        for mut labels in self.series(&format!("{counter}{{{matchers}}}"), RECENT)? {
            labels.retain(|label, _| !is_reserved(label));
            // Loopback has no speed, and no queue to fill.
            if ["device", "interface"].iter().all(|it| labels.get(*it).is_none_or(|it| it != "lo"))
            {
                let identity = Identity::of_series(&labels);
                let is_redescribed = found.get(&identity).is_some_and(|other| *other != labels);
                let shown = if is_redescribed { identity.labels().clone() } else { labels };
                found.insert(identity, shown);
            }
        }
        Ok(found)
    }

    /// The times at which a series surely had readings, to the hour.
    fn presence(&mut self, identity: &Identity, counter: &str) -> Result<Vec<Range<f64>>> {
        let mut inquiry = Inquiry::new(self.client);
        inquiry.resolution = HOUR;
        let steps = Steps::up_to(self.now.floor(), REMEMBERED, HOUR);
        let hours = inquiry.each_step(identity, steps, ("count_over_time", counter))?;
        let times: Vec<f64> = hours.iter().filter(|it| it.value > 0.0).map(|it| it.time).collect();
        let span = |run: &[f64]| match *run {
            [first, _, .., last] => first..last - HOUR,
            [first, _] => first - 1.0..first,
            _ => run[0] - 2.0..run[0] - 1.0,
        };
        Ok(times.chunk_by(|one, next| next - one < 1.5 * HOUR).map(span).collect())
    }

    /// The series of each port of a `device` that has one of the `recent` ones, the latest last.
    fn ports_of(
        &mut self,
        device: &Identity,
        recent: &BTreeSet<Identity>,
        counter: &str,
    ) -> Result<Vec<Vec<Identity>>> {
        let listed = self.series(&device.select(counter), REMEMBERED)?;
        let own = listed
            .iter()
            .map(Identity::of_series)
            .filter(|it| it.device().as_ref() == Some(device));
        let all: BTreeSet<Identity> = own.chain(recent.iter().cloned()).collect();
        let mut uses: BTreeMap<[Option<String>; 2], usize> = BTreeMap::new();
        let keys = |it: &Identity| [[it.port_id().name, None], [None, it.port_id().index]];
        for key in all.iter().flat_map(keys).filter(|key| *key != [None, None]) {
            *uses.entry(key).or_default() += 1;
        }
        // Only a series that shares its name or its index is worth a query.
        let (shared, alone): (Vec<Identity>, Vec<Identity>) =
            all.into_iter().partition(|it| keys(it).iter().any(|key| uses.get(key) > Some(&1)));
        let timed = shared.iter().map(|it| Ok((it.port_id(), self.presence(it, counter)?)));
        let joined = lineages(&timed.collect::<Result<Vec<_>>>()?);
        let joined = joined.iter().map(|port| port.iter().map(|at| shared[*at].clone()).collect());
        let ports = alone.into_iter().map(|identity| vec![identity]).chain(joined);
        Ok(ports.filter(|port| port.iter().any(|identity| recent.contains(identity))).collect())
    }

    fn ports_from<'e>(&mut self, exporter: &'e Exporter, matchers: &str) -> Result<Vec<Port<'e>>> {
        let mut shown = BTreeMap::new();
        let mut devices: BTreeMap<Identity, (&str, BTreeSet<Identity>)> = BTreeMap::new();
        for counters in self.directions.iter().filter_map(|way| exporter.counters(*way)) {
            for (identity, labels) in self.recent(&counters.bytes, matchers)? {
                if let Some(device) = identity.device() {
                    let (_, recent) =
                        devices.entry(device).or_insert((&counters.bytes, BTreeSet::new()));
                    recent.insert(identity.clone());
                }
                shown.insert(identity, labels);
            }
        }
        let plain = shown.keys().filter(|identity| identity.device().is_none());
        let mut ports: Vec<Vec<Identity>> = plain.map(|identity| vec![identity.clone()]).collect();
        for (device, (counter, recent)) in &devices {
            ports.extend(self.ports_of(device, recent, counter)?);
        }
        let port = |mut former: Vec<Identity>| {
            let identity = former.pop()?;
            let labels = shown.remove(&identity).unwrap_or_else(|| identity.labels().clone());
            Some(Port { exporter, name: identity.short_name(), labels, identity, former })
        };
        Ok(ports.into_iter().filter_map(port).collect())
    }

    /// Every port of the last week that fits `matchers`.
    pub(crate) fn ports<'e>(
        &mut self,
        exporters: &'e [Exporter],
        matchers: Option<&str>,
    ) -> Result<Vec<Port<'e>>> {
        let (matchers, mut ports) = (unbraced(matchers.unwrap_or_default()), Vec::new());
        for exporter in exporters {
            ports.extend(self.ports_from(exporter, matchers)?);
        }
        let counters = exporters
            .iter()
            .flat_map(|it| self.directions.iter().filter_map(|way| it.counters(*way)));
        let sought: Vec<&str> = counters.map(|counters| counters.bytes.as_str()).collect();
        ensure!(!sought.is_empty(), "--metric names no byte counter for this --direction: add it");
        ensure!(
            !ports.is_empty(),
            "{} has no series of {} from the last week{}, or name the counter with --metric out=NAME{}",
            self.client.address(),
            sought.join(" or "),
            if matchers.is_empty() {
                ": check what it scrapes"
            } else {
                " that fits: check --match"
            },
            self.warnings.iter().map(|warning| format!(". {warning}")).collect::<String>()
        );
        make_names_distinct(&mut ports);
        Ok(ports)
    }
}
