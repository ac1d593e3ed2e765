//! Writes a fitted chain and its link as a model file, with every digit.

use crate::caveat::Caveat;
use crate::model::chain::FluidChain;

/// The model file of `chain` on `link`, in bytes and seconds.
/// `queue` is the body of that table, and `level` is the backlog that the file asks about.
/// `caveats` are those of the fit, which `solve` repeats.
pub(crate) fn to_text(chain: &FluidChain, queue: &str, level: f64, caveats: &[Caveat]) -> String {
    let reasons: Vec<_> = caveats.iter().map(|caveat| caveat.reason()).collect();
    let caveats =
        if reasons.is_empty() { String::new() } else { format!("caveats = {reasons:?}\n\n") };
    format!(
        "# A traffic model for `fluidmon solve`. Plain numbers are in bytes and seconds.\n\n\
         {caveats}[queue]\n{queue}\n[[source]]\n{}\n[query]\nlevels = [\"{level}B\"]\n",
        source(chain),
    )
}

fn source(chain: &FluidChain) -> String {
    let (states, rates, jumps) = (chain.states(), chain.rates(), chain.jumps());
    if let [base, peak] = *rates
        && base < peak
    {
        let (on, off) = (1.0 / jumps[(1, 0)], 1.0 / jumps[(0, 1)]);
        return format!(
            "kind = \"on-off\"\npeak = {peak:?}\nbase = {base:?}\non = {on:?}\noff = {off:?}\n"
        );
    }
    let stepwise = |i: usize| (0..states).all(|j| i.abs_diff(j) == 1 || jumps[(i, j)] == 0.0);
    if states > 1 && (0..states).all(stepwise) {
        let (births, deaths): (Vec<f64>, Vec<f64>) =
            (1..states).map(|i| (jumps[(i - 1, i)], jumps[(i, i - 1)])).unzip();
        return format!(
            "kind = \"birth-death\"\nrates = {rates:?}\nbirths = {births:?}\ndeaths = {deaths:?}\n"
        );
    }
    let row = |(i, leaving): (usize, f64)| {
        let mut row = jumps.row(i).to_vec();
        row[i] -= leaving;
        format!("  {row:?},\n")
    };
    let rows: String = jumps.row_sums().into_iter().enumerate().map(row).collect();
    format!("kind = \"markov-fluid\"\nrates = {rates:?}\ngenerator = [\n{rows}]\n")
}
