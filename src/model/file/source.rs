//! The `[[source]]` tables and the distributions in them.

use super::node::{Fault, Node, Unit};
use crate::model::birth_death::BirthDeath;
use crate::model::distribution::{Branch, Distribution};
use crate::model::mmpp::Mmpp;
use crate::model::poisson_flows::PoissonFlows;
use crate::model::semi_markov::SemiMarkov;
use crate::model::{
    FluidChain, Group, MOST_STATES, ModelError, QueueDriven, Slotted, Source, validate,
};

const MOST_COPIES: usize = 1_000_000_000;
const MOST_BIRTH_DEATH_STATES: usize = 105_000;
const MOST_PARTS: usize = 10_000;

type Reader = fn(Node) -> Result<Source, Fault>;

pub(super) fn read(table: Node) -> Result<Group, Fault> {
    let kinds: [(&str, (Reader, &[&str])); 8] = [
        ("on-off", (on_off, &["peak", "base", "on", "off"])),
        ("birth-death", (birth_death, &["rates", "births", "deaths"])),
        ("poisson-flows", (poisson_flows, &["arrival_rate", "mean_duration", "flow_rate"])),
        ("queue-driven", (queue_driven, &["birth", "death", "idle_rate", "busy_rate"])),
        ("markov-fluid", (markov_fluid, &["rates", "generator"])),
        ("semi-markov", (semi_markov, &["rates", "transitions", "sojourns"])),
        ("slotted", (slotted, &["transitions", "arrivals", "slot", "regimes", "start"])),
        ("mmpp", (mmpp, &["generator", "intensities", "sizes"])),
    ];
    let (reader, keys) = table.get("kind")?.choose(&kinds)?;
    table.allow(&[&["kind", "count"], keys].concat())?;
    let count = table.find("count").map_or(Ok(1), |count| count.whole(1, MOST_COPIES))?;
    Ok(Group { source: reader(table).map_err(|fault| table.place(fault))?, count })
}

#[derive(Clone, Copy)]
enum Law {
    Exponential,
    Erlang,
    Hyperexponential,
    Deterministic,
    Poisson,
    Discrete,
}

/// A plain number is the mean of the `usual` law.
fn distribution(node: Node, unit: Unit, usual: Law) -> Result<Distribution, Fault> {
    let laws: [(&str, (Law, &[&str])); 6] = [
        ("exponential", (Law::Exponential, &["dist", "mean"])),
        ("erlang", (Law::Erlang, &["dist", "mean", "shape"])),
        ("hyperexponential", (Law::Hyperexponential, &["dist", "means", "weights"])),
        ("deterministic", (Law::Deterministic, &["dist", "mean"])),
        ("poisson", (Law::Poisson, &["dist", "mean"])),
        ("discrete", (Law::Discrete, &["dist", "values", "weights"])),
    ];
    let mut law = usual;
    if node.is_table() {
        let keys;
        (law, keys) = node.get("dist")?.choose(&laws)?;
        node.allow(keys)?;
    }
    let mean = || {
        let mean = if node.is_table() { node.get("mean")? } else { node };
        if mean.number(unit)? == 0.0 { Ok(0.0) } else { mean.positive(unit) }
    };
    let weighted =
        |key, read: &dyn Fn(&Node) -> Result<f64, Fault>| -> Result<Vec<(f64, f64)>, Fault> {
            let values: Vec<f64> =
                node.get(key)?.list(MOST_PARTS)?.iter().map(read).collect::<Result<_, _>>()?;
            let weights = node.get("weights")?.numbers(Unit::None, MOST_PARTS)?;
            let weights = validate::length(
                "weights",
                weights.len(),
                values.len(),
                &format!("as many as `{key}`"),
            )
            .and_then(|()| validate::weights("weights", &weights))
            .map_err(|error| node.place(error.into()))?;
            Ok(values.into_iter().zip(weights).filter(|part| part.1 > 0.0).collect())
        };
    Ok(match law {
        Law::Exponential => Distribution::erlang(mean()?, 1),
        Law::Erlang => Distribution::erlang(mean()?, node.get("shape")?.whole(1, MOST_PARTS)?),
        Law::Poisson if mean()? > 0.0 => Distribution::Poisson(mean()?),
        Law::Deterministic | Law::Poisson => Distribution::deterministic(mean()?),
        Law::Discrete => Distribution::discrete(weighted("values", &|value| value.number(unit))?),
        Law::Hyperexponential => {
            let branch = |(mean, weight): (f64, f64)| Branch { weight, shape: 1, rate: 1.0 / mean };
            Distribution::Stages(
                weighted("means", &|mean| mean.positive(unit))?.into_iter().map(branch).collect(),
            )
        }
    })
}

fn sojourn(node: Node) -> Result<Distribution, Fault> {
    let law = distribution(node, Unit::Time, Law::Exponential)?;
    if law.mean() > 0.0 { Ok(law) } else { Err(node.fault("must have a mean above 0")) }
}

fn amounts(node: Node, usual: Law) -> Result<Vec<Distribution>, Fault> {
    node.list(MOST_STATES)?.into_iter().map(|item| distribution(item, Unit::Size, usual)).collect()
}

fn on_off(table: Node) -> Result<Source, Fault> {
    let peak = table.get("peak")?.number(Unit::Rate)?;
    let base = table.find("base").map_or(Ok(0.0), |base| base.number(Unit::Rate))?;
    if base > peak {
        return Err(ModelError::new("base", "cannot be above `peak`").into());
    }
    let sojourn = |state, _| sojourn(table.get(if state == 0 { "off" } else { "on" })?);
    SemiMarkov::new(vec![base, peak], &[vec![0.0, 1.0], vec![1.0, 0.0]], sojourn)
        .map(Source::SemiMarkov)
}

fn birth_death(table: Node) -> Result<Source, Fault> {
    let list = |key, unit| table.get(key)?.numbers(unit, MOST_BIRTH_DEATH_STATES);
    let (rates, births, deaths) =
        (list("rates", Unit::Rate)?, list("births", Unit::None)?, list("deaths", Unit::None)?);
    Ok(Source::BirthDeath(BirthDeath::new(rates, births, deaths)?))
}

fn poisson_flows(table: Node) -> Result<Source, Fault> {
    Ok(Source::PoissonFlows(PoissonFlows {
        arrival_rate: table.get("arrival_rate")?.positive(Unit::None)?,
        mean_duration: table.get("mean_duration")?.positive(Unit::Time)?,
        flow_rate: table.get("flow_rate")?.positive(Unit::Rate)?,
    }))
}

fn queue_driven(table: Node) -> Result<Source, Fault> {
    let (birth, death) =
        (table.get("birth")?.positive(Unit::None)?, table.get("death")?.positive(Unit::None)?);
    if birth >= death {
        return Err(ModelError::new(
            "birth",
            "must be below `death`, or the driving queue never settles",
        )
        .into());
    }
    let rate = |key| table.get(key)?.number(Unit::Rate);
    let (idle_rate, busy_rate) = (rate("idle_rate")?, rate("busy_rate")?);
    Ok(Source::QueueDriven(QueueDriven { restart: birth, birth, death, idle_rate, busy_rate }))
}

/// The chain of `generator`, emitting what is under `key`.
fn chain(table: Node, key: &str, unit: Unit) -> Result<FluidChain, Fault> {
    let rates = table.get(key)?.numbers(unit, MOST_STATES)?;
    let generator = table.get("generator")?.matrix(MOST_STATES)?;
    validate::length(key, rates.len(), generator.len(), "one for each row of `generator`")?;
    Ok(FluidChain::new(rates, generator)?)
}

fn markov_fluid(table: Node) -> Result<Source, Fault> {
    chain(table, "rates", Unit::Rate).map(Source::Markov)
}

fn mmpp(table: Node) -> Result<Source, Fault> {
    let (chain, sizes) =
        (chain(table, "intensities", Unit::None)?, amounts(table.get("sizes")?, Law::Exponential)?);
    validate::length("sizes", sizes.len(), chain.states(), "one for each state")?;
    Ok(Source::Mmpp(Mmpp { chain, sizes }))
}

fn semi_markov(table: Node) -> Result<Source, Fault> {
    let rates = table.get("rates")?.numbers(Unit::Rate, MOST_STATES)?;
    let transitions = table.get("transitions")?.matrix(MOST_STATES)?;
    let states = transitions.len();
    validate::length("rates", rates.len(), states, "one for each row of `transitions`")?;
    let mut rows = Vec::new();
    for row in table.get("sojourns")?.list(MOST_STATES)? {
        let entries = if row.is_list() { row.list(MOST_STATES)? } else { vec![row; states] };
        validate::length(
            "sojourns",
            entries.len(),
            states,
            "one for each next state, in every row",
        )?;
        rows.push(entries);
    }
    validate::length("sojourns", rows.len(), states, "one for each state")?;
    SemiMarkov::new(rates, &transitions, |i, j| sojourn(rows[i][j])).map(Source::SemiMarkov)
}

fn slotted(table: Node) -> Result<Source, Fault> {
    let transitions = table.get("transitions")?.matrix(MOST_STATES)?;
    let slot = table.find("slot").map_or(Ok(1.0), |slot| slot.positive(Unit::Time))?;
    let mut source =
        Slotted::new(&transitions, amounts(table.get("arrivals")?, Law::Deterministic)?, slot)?;
    let state = |node: &Node| node.whole(0, transitions.len() - 1);
    source.start = table.find("start").as_ref().map(state).transpose()?;
    if let Some(regimes) = table.find("regimes") {
        let states = |regime: &Node| regime.list(MOST_STATES)?.iter().map(state).collect();
        source = source.with_regimes(
            regimes.list(MOST_STATES)?.iter().map(states).collect::<Result<_, _>>()?,
        )?;
    }
    Ok(Source::Slotted(source))
}
