//! What an operator's change does to a command's running state.

use std::sync::Arc;

use super::command::CommandState;
use super::{ActiveConfig, KeyCircuit, LimitOf, PoolState};
use crate::base::clock;

impl CommandState {
    /// Closes the command's circuit and every key's. The change of settings that follows announces the first.
    pub(crate) fn close_circuits(self: &Arc<Self>) {
        if let Some(config) = self.config_if_called() {
            config.circuit.reset();
            config
                .rate()
                .inspect(|rate| config.limits.rate.bucket.forgive_debt(clock::now(), *rate));
            config.keys.to_reset(None).iter().for_each(|key| self.close_key(&config, key));
        }
    }

    pub(crate) fn close_circuit_of_key(self: &Arc<Self>, name: &str) {
        if let Some(config) = self.config_if_called() {
            config.keys.to_reset(Some(name)).iter().for_each(|key| self.close_key(&config, key));
        }
    }

    fn close_key(self: &Arc<Self>, config: &ActiveConfig, key: &KeyCircuit) {
        key.circuit.reset();
        config.key_rate.inspect(|rate| key.quota().bucket.forgive_debt(clock::now(), *rate));
        self.publish_transitions(config, Some(key));
    }

    /// Does the part of a change of settings that runs other people's code.
    pub(crate) fn finish_change_of_settings(self: &Arc<Self>) {
        if let Some(config) = self.config_if_called() {
            let ended = config.reports.ended_watch.lock().take();
            ended.inspect(|report| self.log_watch(report));
            if !config.values.enforce {
                // No call would ever close them.
                self.close_circuits();
            }
            self.finish_change_of_limits(&config);
            for key in config.keys.take_newly_forced() {
                self.publish_transitions(&config, Some(&key));
            }
            config.keys.trim(config.values.max_keys as usize, clock::now());
            config.by_key.trim(&config.values, clock::now());
            self.publish_transitions(&config, None);
        }
    }

    fn finish_change_of_limits(&self, config: &ActiveConfig) {
        let (of_keys, now) = (config.values.in_force(config.values.key_limit()), clock::now());
        // All before the first line, since the log's subscriber may change the settings again.
        let change = |key: KeyCircuit| Some((key.change_limit(of_keys, now)?, key));
        let changes: Vec<_> = config.keys.all().into_iter().filter_map(change).collect();
        for (change, key) in changes {
            config.log_limit(&self.name, LimitOf::Key(Some(key.label())), change, now);
        }
        config.limits.bulkhead.serve_waiters();
        if let Some(change) = config.limits.auto.take_change() {
            config.log_limit(&self.name, LimitOf::Command, change, now);
        }
    }
}

impl PoolState {
    /// Does the part of a change of settings that runs other people's code.
    pub(crate) fn finish_change_of_settings(&self) {
        self.bulkhead.serve_waiters();
        if let Some(change) = self.auto.take_change() {
            self.log_limit(None, change);
        }
    }
}
