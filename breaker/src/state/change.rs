//! What an operator's change does to a command's running state.

use std::sync::Arc;

use super::command::CommandState;
use crate::base::clock;

impl CommandState {
    /// Closes the command's circuit and every key's. The change of settings that follows announces the first.
    pub(crate) fn close_circuits(self: &Arc<Self>) {
        if let Some(in_force) = self.in_force_if_called() {
            in_force.circuit.reset();
            for key in in_force.keys.all() {
                key.circuit.reset();
                self.announce(&in_force, Some(&key));
            }
        }
    }

    /// Does the part of a change of settings that runs other people's code.
    pub(crate) fn finish_change_of_settings(self: &Arc<Self>) {
        if let Some(in_force) = self.in_force_if_called() {
            in_force.limits.bulkhead.serve_waiters();
            in_force.keys.trim(in_force.values.max_keys as usize);
            in_force.by_key.trim(&in_force.values, clock::now());
            self.announce(&in_force, None);
        }
    }
}
