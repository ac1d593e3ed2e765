//! Any JSON as records, by one rule.
//!
//! A record is an object with a time and numbers, a list such as `[value, time]`, or one place in
//! lists that run side by side. An object with a time but no numbers lends that time to the objects
//! within it. The names on the way down to a record name its series.

use std::collections::HashMap;

use super::node::{Fields, Node};
use crate::trace::text::cell::date::Stamp;
use crate::trace::text::cell::kind::Kind;
use crate::trace::text::roles::vocabulary::{
    is_bookkeeping, is_duration, is_id, is_key, is_time, is_unit_label,
};
use crate::trace::text::series::sample::percentile;
use crate::trace::text::words::{is_one_of, shown};

/// So many items of a list show which of their places is the time.
const SAMPLED: usize = 64;
const MAX_LABELS: usize = 16;

pub(super) type Cell<'a> = (String, Node<'a>);

/// A step on the way down to a record.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Step {
    Field(String),
    /// What an item of a list calls itself.
    Label(String),
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Role {
    Time,
    Amount,
    /// It names the object that has it.
    Label,
    Id,
    Unit,
    Other,
}

fn role_of(name: &str) -> Role {
    const LABELS: &str = "target title serial tags labels dimensions metadatavalues";
    if is_time(name) && !is_duration(name) || is_one_of(name, "at times timestamps") {
        Role::Time
    } else if is_id(name) {
        Role::Id
    } else if is_unit_label(name) {
        Role::Unit
    } else if is_key(name) || is_one_of(name, LABELS) {
        Role::Label
    } else if is_bookkeeping(name) {
        Role::Other
    } else {
        Role::Amount
    }
}

/// Adds the texts in `node` that `texts` does not have yet.
fn gather_texts(node: Node, texts: &mut Vec<String>) {
    if !node.is_scalar() {
        let within = node.items().chain(node.fields().0.into_iter().map(|(_, value)| value));
        within.take(MAX_LABELS).for_each(|inner| gather_texts(inner, texts));
    } else if node.exists() && texts.len() < MAX_LABELS {
        let text = shown(&node.text(), 200);
        if !texts.contains(&text) {
            texts.push(text);
        }
    }
}

/// The place in `tuples` whose cells are dates, or else step most evenly, an epoch before others.
fn place_of_time(tuples: &[Node]) -> usize {
    let rows: Vec<Vec<Node>> = tuples.iter().take(SAMPLED).map(|it| it.items().collect()).collect();
    let score = |place: &usize| {
        let cells = || rows.iter().filter_map(|row| row.get(*place)).map(|cell| cell.text());
        let numbers: Vec<f64> = cells().filter_map(|cell| cell.parse().ok()).collect();
        let steps = || numbers.windows(2).map(|pair| pair[1] - pair[0]);
        let usual = percentile(steps(), 50).unwrap_or(0.0);
        let even = steps().filter(|step| (step - usual).abs() < 0.1 * usual.abs()).count();
        let is_epoch =
            |it: &f64| [1.0, 1e3, 1e6, 1e9].iter().any(|u| (6e8..4e9).contains(&(it / u)));
        let is_date = cells().all(|cell| Stamp::parse(&cell).is_some());
        (is_date, 2 * even >= rows.len(), !numbers.is_empty() && numbers.iter().all(is_epoch), even)
    };
    (0..rows.first().map_or(0, Vec::len).min(SAMPLED)).rev().max_by_key(score).unwrap_or(0)
}

/// Gets each record: the way to it, its cells, and its time if it has one.
type Sink<'a, 'b> = &'b mut dyn FnMut(&[Step], &[Cell<'a>], Option<Node<'a>>);

pub(super) struct Walk<'a, 'b> {
    sink: Sink<'a, 'b>,
    /// Whether the parts that stand beside their `sum` or `total` are wanted too.
    wants_parts: bool,
    roles: HashMap<String, Role>,
    path: Vec<Step>,
    /// The cells that the objects on the way lend to the records within them.
    lent: Vec<Cell<'a>>,
}

impl<'a, 'b> Walk<'a, 'b> {
    pub(super) fn new(wants_parts: bool, sink: Sink<'a, 'b>) -> Self {
        Self { sink, wants_parts, roles: HashMap::new(), path: Vec::new(), lent: Vec::new() }
    }

    fn role(&mut self, name: &str) -> Role {
        match self.roles.get(name) {
            Some(role) => *role,
            None => *self.roles.entry(name.to_owned()).or_insert(role_of(name)),
        }
    }

    fn time_in(&mut self, cells: &[Cell<'a>]) -> Option<Node<'a>> {
        let mut known = cells.iter().filter(|(_, value)| value.is_scalar() && value.exists());
        known.find(|(name, _)| self.role(name) == Role::Time).map(|(_, time)| *time)
    }

    fn emit(&mut self, mut cells: Vec<Cell<'a>>) {
        let has_own_time = self.time_in(&cells).is_some();
        for at in (0..self.lent.len()).rev() {
            let (name, value) = self.lent[at].clone();
            let is_replaced = has_own_time && self.role(&name) == Role::Time;
            if !is_replaced && cells.iter().all(|(own, _)| *own != name) {
                cells.insert(0, (name, value));
            }
        }
        let time = self.time_in(&cells);
        (self.sink)(&self.path, &cells, time);
    }

    /// `headings` are the names that the object around the list gives to the places of its tuples.
    pub(super) fn list(&mut self, items: &[Node<'a>], headings: &[String]) {
        if !items.first().is_some_and(|it| it.is_array() && it.items().all(Node::is_scalar)) {
            for item in items.iter().filter(|item| !item.is_scalar()) {
                match item.is_array() {
                    true => self.list(&item.items().collect::<Vec<_>>(), headings),
                    false => self.object(item.fields(), true),
                }
            }
            return;
        }
        let (time, width) = (place_of_time(items), items[0].items().count());
        let name = |place: usize| match headings.get(place) {
            _ if place == time => "time".to_owned(),
            Some(heading) if headings.len() == width => heading.clone(),
            _ if width == 2 => "value".to_owned(),
            _ => format!("value {}", place + 1),
        };
        for tuple in items {
            self.emit(tuple.items().enumerate().map(|(at, cell)| (name(at), cell)).collect());
        }
    }

    /// Whether `node` is a list of records with times of their own.
    fn is_series(&mut self, node: Node<'a>) -> bool {
        let mut items = node.items();
        let is_record =
            |first: Node<'a>| first.is_array() || self.time_in(&first.fields().0).is_some();
        items.next().is_some_and(is_record) && items.next().is_some()
    }

    /// The records of lists of numbers that run beside a list of times.
    fn side_by_side(&mut self, nested: &[Cell<'a>]) {
        let lists = nested.iter().map(|(name, list)| (name, list.items().collect::<Vec<_>>()));
        let lists: Vec<_> =
            lists.filter(|(_, items)| items.first().is_some_and(|it| it.is_scalar())).collect();
        let Some(time) = lists.iter().position(|(name, _)| self.role(name) == Role::Time) else {
            return;
        };
        let count = lists[time].1.len();
        for row in 0..count {
            let alike = lists.iter().enumerate().filter(|(_, (_, items))| items.len() == count);
            let cell = |(at, (name, items)): (usize, &(&String, Vec<Node<'a>>))| {
                (if at == time { "time".to_owned() } else { (*name).clone() }, items[row])
            };
            self.emit(alike.map(cell).collect());
        }
    }

    fn label(&mut self, fields: &[&[Cell<'a>]; 2]) -> Option<Step> {
        let mut texts = Vec::new();
        for wanted in [Role::Label, Role::Id] {
            if texts.is_empty() {
                let named =
                    fields.iter().copied().flatten().filter(|it| self.role(&it.0) == wanted);
                named.for_each(|(_, value)| gather_texts(*value, &mut texts));
            }
        }
        (!texts.is_empty()).then(|| Step::Label(texts.join(" ")))
    }

    pub(super) fn object(&mut self, fields: Fields<'a>, is_item: bool) {
        let (scalars, nested): (Vec<Cell>, Vec<Cell>) =
            fields.0.into_iter().partition(|(_, value)| value.is_scalar());
        if nested.is_empty() {
            return self.emit(scalars);
        }
        let is_number = |value: &Node| Kind::of(&value.text()) == Kind::Number;
        let has_amount =
            scalars.iter().any(|it| self.role(&it.0) == Role::Amount && is_number(&it.1));
        let holds_series = nested.iter().any(|(_, value)| self.is_series(*value));
        let is_interval = !holds_series && self.time_in(&scalars).is_some();
        if has_amount && !holds_series {
            self.emit(scalars.clone());
            if is_interval {
                return;
            }
        }
        let (depth, lent) = (self.path.len(), self.lent.len());
        if is_item && !is_interval {
            let label = self.label(&[&scalars, &nested]);
            self.path.extend(label);
        }
        for cell in scalars {
            if is_interval || is_item && self.role(&cell.0) == Role::Unit {
                self.lent.push(cell);
            }
        }
        self.within(&nested);
        self.path.truncate(depth);
        self.lent.truncate(lent);
    }

    fn within(&mut self, nested: &[Cell<'a>]) {
        let names = nested.iter().find(|(name, _)| is_one_of(name, "columns labels legend fields"));
        let names = names.into_iter().flat_map(|(_, names)| names.items());
        let headings: Vec<String> = names.map(|name| name.text().into_owned()).collect();
        let has_sum = nested.iter().any(|it| is_one_of(&it.0, "sum total") && !it.1.is_array());
        self.side_by_side(nested);
        for (name, value) in nested {
            self.path.push(Step::Field(shown(name, 200)));
            if !value.is_array() {
                self.object(value.fields(), false);
            } else if self.wants_parts || !has_sum {
                self.list(&value.items().collect::<Vec<_>>(), &headings);
            }
            self.path.pop();
        }
    }
}
