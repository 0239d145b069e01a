//! Values that another tool takes, and that are outside our range.

use crate::settings::{Range, Setting, Value};

/// The nearest value that `setting` allows, and the warning for it. `None` if `number` is within its range.
pub(super) fn nearest(setting: Setting, number: f64) -> Option<(Value, String)> {
    let (Range::Whole(min, max)
    | Range::WholeOrAuto(min, max)
    | Range::Real(min, max)
    | Range::PerAttempt(min, max)) = setting.spec().range
    else {
        return None;
    };
    let value = Some(number.clamp(min, max)).filter(|_| number < min || number > max)?;
    Some((
        value.into(),
        format!("it is applied as `{} = {value}`, the nearest that we allow", setting.name()),
    ))
}
