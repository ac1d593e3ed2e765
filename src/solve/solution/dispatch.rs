//! Hands a model file to the solver for its kind of queue.

use super::fields::Solution;
use super::{fifo, reservoirs, stages};
use crate::model::ModelError;
use crate::model::file::{ModelFile, Queue};
use crate::queue::{Tandem, TwoLevelShaper};

/// # Errors
/// If a loss ratio is asked for, or a queue is given, that no solver can give for these sources.
pub(crate) fn solve(model: &ModelFile) -> Result<Solution, ModelError> {
    let ModelFile { input, query, .. } = model;
    let mut answer = match model.queue {
        Queue::Fifo { capacity, buffer } => fifo::answer(input, capacity, buffer, query)?,
        Queue::Tandem { capacities, buffers } => {
            stages::tandem(input, Tandem { capacities, buffers }, &query.levels)?
        }
        Queue::Shaper { sustained, peak, bucket, buffer } => stages::shaper(
            input,
            TwoLevelShaper { sustained, peak, bucket, buffer },
            &query.levels,
        )?,
        Queue::CreditServer(server) => return reservoirs::credit_server(server, &query.levels),
        Queue::TwoBuffer(model) => return reservoirs::two_buffer(model, &query.levels),
    };
    (answer.mean_rate, answer.peak_rate) = (Some(input.mean_rate()), Some(input.peak_rate()));
    answer.effective_bandwidth =
        query.space.iter().map(|&theta| input.effective_bandwidth(theta)).collect();
    for caveat in &model.caveats {
        let explanation = caveat.explanation().trim_end_matches('.');
        answer.warn(format!(
            "the model was saved with the caveat {}. {explanation}",
            caveat.reason()
        ));
    }
    Ok(Solution { caveats: model.caveats.clone(), ..answer })
}
