//! Values that another tool takes, and that are outside our range.

use crate::settings::{Setting, Value};

/// The nearest value that `setting` allows, and the warning for it. `None` if `number` is within its range.
pub(super) fn nearest(setting: Setting, number: f64) -> Option<(Value, String)> {
    let (min, max) = setting.bounds()?;
    let value = Some(number.clamp(min, max)).filter(|_| number < min || number > max)?;
    Some((
        value.into(),
        format!("it is applied as `{} = {value}`, the nearest that we allow", setting.name()),
    ))
}
