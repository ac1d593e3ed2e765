//! What must hold for every model, and different routes to the same answer.

use rand::{RngExt, SeedableRng};
use serde_json::Value;

use crate::{SOURCES, assert_close, lookup, number, solve, succeed};

fn fifo(source: &str, capacity: f64, buffer: f64) -> Value {
    solve(format!(
        "[queue]\ncapacity={capacity}\nbuffer={buffer}\n[[source]]\n{source}\n[query]\nlevels=[0,1,4,40]\nspace=[0.01,0.3]"
    ))
}

fn assert_ordered(source: &str, capacities: [f64; 2], buffer: f64) {
    let [answer, faster] = capacities.map(|capacity| fifo(source, capacity, buffer));
    for level in [&answer, &faster].iter().flat_map(|answer| answer["tail"].as_array().unwrap()) {
        let [lower, exact, upper] = ["lower", "exact", "upper"].map(|key| number(level, key));
        assert!(
            lower <= exact && exact <= upper && upper <= 1.0,
            "{level}\n{capacities:?}\n{source}"
        );
    }
    let loss = number(&answer, "loss_ratio");
    assert!(number(&faster, "loss_ratio") <= loss, "{source}");
    assert!(
        number(&fifo(source, capacities[0], 2.0 * buffer), "loss_ratio") <= loss * (1.0 + 1e-9),
        "{source}"
    );
    let rates = ["mean_rate", "effective_bandwidth.0", "effective_bandwidth.1", "peak_rate"];
    assert!(
        rates.map(|key| lookup(&answer, key).as_f64().unwrap_or(f64::INFINITY)).is_sorted(),
        "{answer}"
    );
}

#[test]
fn every_kind_of_source_keeps_its_answers_in_order() {
    for source in SOURCES {
        assert_ordered(source, [1.5, 2.5], 2.0);
    }
    for [first, second] in [[0, 1], [2, 5], [3, 8], [0, 6], [9, 10], [10, 11]] {
        assert_ordered(
            &format!("{}\n[[source]]\n{}", SOURCES[first], SOURCES[second]),
            [3.0, 4.0],
            2.0,
        );
    }
}

#[test]
fn random_stiff_chains_keep_their_answers_in_order() {
    let mut random = rand_pcg::Pcg64::seed_from_u64(11);
    for _ in 0..25 {
        let states = random.random_range(2..20);
        let rates: Vec<f64> = (0..states).map(|_| random.random_range(0.0..4.0)).collect();
        let mut generator = vec![vec![0.0; states]; states];
        for (i, row) in generator.iter_mut().enumerate() {
            for j in [i + 1, i + random.random_range(1..states), i + random.random_range(1..states)]
            {
                row[j % states] = 10f64.powf(random.random_range(-7.0..3.0));
            }
            row[i] = -row.iter().sum::<f64>();
        }
        let capacity = random.random_range(1.0..3.5);
        let source = format!("kind='markov-fluid'\nrates={rates:?}\ngenerator={generator:?}");
        assert_ordered(
            &source,
            [capacity, 1.1 * capacity],
            10f64.powf(random.random_range(-2.0..2.0)),
        );
    }
}

#[test]
fn every_kind_of_source_agrees_with_a_simulation_of_its_queue() {
    for source in SOURCES {
        let (capacity, buffer) = (1.5, 2.0);
        let (step, flags) = match source.contains("slotted") {
            true => (1.0, ["--interval=1s", "--duration=150000s"]),
            false => (0.05, ["--interval=50ms", "--duration=25000s"]),
        };
        let series =
            succeed(&["generate", "-", flags[0], flags[1]], format!("[[source]]\n{source}"));
        let series = String::from_utf8(series).unwrap();
        let volumes: Vec<f64> = series
            .lines()
            .skip(1)
            .map(|line| line.split_once(',').unwrap().1.parse::<f64>().unwrap() * step)
            .collect();
        let (mut finite, mut unlimited, mut lost, mut above) = (0.0, 0.0, 0.0, 0.0);
        for change in volumes.iter().map(|volume| volume - capacity * step) {
            lost += f64::max(finite + change - buffer, 0.0);
            finite = (finite + change).clamp(0.0, buffer);
            unlimited = f64::max(unlimited + change, 0.0);
            above += f64::from(unlimited > 1.0);
        }
        let (answer, offered, steps) =
            (fifo(source, capacity, buffer), volumes.iter().sum::<f64>(), volumes.len() as f64);
        assert_close(offered / (steps * step), number(&answer, "mean_rate"), 0.04, source);
        assert_close(lost / offered, number(&answer, "loss_ratio"), 0.2, source);
        assert_close(above / steps, number(&answer, "tail.1.exact"), 0.15, source);
    }
}

/// An on-off source with its off state split in two takes the solvers for many states.
#[test]
fn the_two_state_and_the_general_solvers_agree() {
    let plain = "kind='on-off'\npeak=6\nbase=0.5\non=0.5\noff=2";
    let split =
        "kind='markov-fluid'\nrates=[0.5,0.5,6]\ngenerator=[[-1.5,1,0.5],[3,-3.5,0.5],[2,0,-2]]";
    let shared = [
        "decay_rate",
        "mean_content",
        "p_first_empty",
        "p_second_empty",
        "tail.0.exact",
        "tail.2.exact",
    ];
    for queue in [
        "kind='tandem'\ncapacities=[4,2]",
        "kind='tandem'\ncapacities=[4,3.8]",
        "kind='shaper'\nsustained=2\npeak=4\nbucket=3",
    ] {
        let [plain, split] = [plain, split].map(|source| {
            solve(format!("[queue]\n{queue}\n[[source]]\n{source}\n[query]\nlevels=[0,1,30]"))
        });
        for key in shared {
            assert_close(
                number(&split, key),
                number(&plain, key),
                1e-5,
                &format!("{key} of {queue}"),
            );
        }
    }
}

#[test]
fn the_joint_tail_of_two_buffers_meets_their_own_tails() {
    let queue =
        "[queue]\nkind='two-buffer'\na=1\nb=2\nd_plus=2\nd_minus=6\nc_plus=1.5\nc_minus=2.5";
    // While the first buffer holds anything, so does a second that it fills.
    let tandem = solve(format!("{queue}\nsecond_fills_when='busy'\n[query]\nlevels=[0,2,9]"));
    assert_close(
        number(&tandem, "joint_tail.1.0"),
        number(&tandem, "first_tail.1.exact"),
        1e-6,
        "tandem",
    );
    assert!(number(&tandem, "joint_tail.1.2") < number(&tandem, "joint_tail.0.2"));
    // In the dual model the second buffer's level is independent of the first's, given that it holds anything.
    let dual = solve(format!("{queue}\nsecond_fills_when='idle'\n[query]\nlevels=[0,2,9]"));
    let share = |k: usize| {
        number(&dual, &format!("joint_tail.1.{k}")) / number(&dual, &format!("tail.{k}.exact"))
    };
    assert_close(share(2), share(0), 1e-6, "dual");
}

#[test]
fn ever_smaller_quanta_approach_continuous_credit() {
    for room in ["", "waiting_room=3"] {
        let server = format!(
            "[query]\nlevels=[1]\n[queue]\nkind='credit-server'\narrival_rate=1\nfast=2\nslow=1.5\nfill=1\ndrain=0.5\ncredit=2\n{room}"
        );
        let (limit, fine) = (solve(&server), solve(format!("{server}\nquanta=4000")));
        for key in ["mean_sojourn", "queue_length.2", "mean_content", "tail.0.exact"] {
            assert_close(number(&fine, key), number(&limit, key), 2e-3, key);
        }
    }
}

#[test]
fn the_required_capacity_meets_the_target() {
    for source in [SOURCES[1], SOURCES[5], SOURCES[6], SOURCES[8], SOURCES[11]] {
        let model = |capacity: f64| {
            format!(
                "[queue]\ncapacity={capacity}\n[[source]]\n{source}\n[query]\nlevels=[5]\ntarget=1e-3"
            )
        };
        let required = number(&solve(model(2.0)), "required_capacity");
        assert_close(number(&solve(model(required)), "tail.0.exact"), 1e-3, 0.02, source);
    }
}

#[test]
fn a_bound_from_an_empty_queue_is_higher_after_a_busy_start() {
    let upper = |start: usize| {
        let answer = solve(format!(
            "[queue]\ncapacity=1.5\n[[source]]\n{}\nstart={start}\n[query]\nlevels=[30]",
            SOURCES[9]
        ));
        assert!(number(&answer, "from_empty.0.upper") >= number(&answer, "tail.0.upper"));
        number(&answer, "from_empty.0.upper")
    };
    assert!(upper(0) < upper(1) && upper(1) < 0.1);
}

#[test]
fn periodic_sources_have_no_decay_rate_and_a_bounded_queue() {
    let model = |source: &str| {
        solve(format!("[queue]\ncapacity=2\n[[source]]\n{source}\n[query]\nlevels=[0.5,8]"))
    };
    let fluid = model(
        "kind='on-off'\npeak=3\non={dist='deterministic',mean=1}\noff={dist='deterministic',mean=2}",
    );
    let slotted = model("kind='slotted'\ntransitions=[[0,1],[1,0]]\narrivals=[0,3]");
    for answer in [&fluid, &slotted] {
        assert!(
            answer["decay_rate"].is_null() && number(answer, "tail.1.upper") < 1e-20,
            "{answer}"
        );
    }
    assert_close(number(&slotted, "tail.0.exact"), 0.5, 1e-9, "every other slot");
}

#[test]
fn a_birth_death_chain_of_100000_states_matches_its_on_off_sources() {
    let count = 99_999;
    let list = |of: &dyn Fn(usize) -> usize, length| (0..length).map(of).collect::<Vec<_>>();
    let (rates, births, deaths) =
        (list(&|i| i, count + 1), list(&|i| count - i, count), list(&|i| 3 * (i + 1), count));
    let [chain, sources] = [
        format!("kind='birth-death'\nrates={rates:?}\nbirths={births:?}\ndeaths={deaths:?}"),
        format!("kind='on-off'\ncount={count}\npeak=1\non={}\noff=1", 1.0 / 3.0),
    ]
    .map(|source| {
        solve(format!(
            "[queue]\ncapacity=25500\n[[source]]\n{source}\n[query]\nspace=[0.5]\nlevels=[10]"
        ))
    });
    for key in
        ["decay_rate", "effective_bandwidth.0", "overflow_path.mean_rate", "prefactors.upper"]
    {
        assert_close(number(&chain, key), number(&sources, key), 1e-6, key);
    }
    assert!(
        chain["tail"][0]["exact"].is_null()
            && chain["warnings"][0].as_str().unwrap().contains("512 states")
    );
}
