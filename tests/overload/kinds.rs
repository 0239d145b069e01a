//! The variations of a healthy scene, from which both named and random scenes are built.

use crate::curve::{Curve, ONSET, Spread};
use crate::scene::{CHEAP, Class, Discipline, Exception, HEALTHY_LOAD, Job, Layout, Quota, Scene};

impl Scene {
    pub(crate) fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    pub(crate) fn rate(self, rate: Curve) -> Self {
        Self { rate, ..self }
    }

    /// The rate, in multiples of the capacity.
    pub(crate) fn load(self, load: Curve) -> Self {
        Self { rate: load.map(|load| load * self.capacity()), ..self }
    }

    pub(crate) fn scored(self, from: f64, to: f64) -> Self {
        Self { scored: from..to, ..self }
    }

    pub(crate) fn limits(self, limits: &[u32]) -> Self {
        Self { limits: limits.to_vec(), ..self }
    }

    pub(crate) fn layout(self, layout: Layout) -> Self {
        Self { layout, ..self }
    }

    pub(crate) fn ceiling(self, ceiling: Curve) -> Self {
        Self { ceiling, ..self }
    }

    /// A queue could carry the excess over to a calmer time, so the ideal is every request.
    pub(crate) fn absorbable(self) -> Self {
        self.ceiling(Curve::flat(f64::INFINITY))
    }

    pub(crate) fn standing(self) -> Self {
        Self { standing: true, ..self }
    }

    pub(crate) fn surge(self, load: f64) -> Self {
        self.load(Curve::step(HEALTHY_LOAD, load)).standing()
    }

    pub(crate) fn spread(self, spread: Spread) -> Self {
        self.with(|scene| scene.classes[0].spread = spread)
    }

    pub(crate) fn discipline(self, discipline: Discipline) -> Self {
        self.with(|scene| scene.backends[0].discipline = discipline)
    }

    pub(crate) fn sheds_beyond(self, queue: usize) -> Self {
        self.with(|scene| scene.backends[0].queue = queue)
    }

    pub(crate) fn speed(self, speed: Curve) -> Self {
        self.with(|scene| scene.backends[0].speed = speed)
    }

    pub(crate) fn except(self, share: Curve, exception: Exception) -> Self {
        self.with(|scene| scene.classes[0].exception = Some((share, exception)))
    }

    pub(crate) fn bad_host(self, share: f64, exception: Exception) -> Self {
        self.except(Curve::step(0.0, share), exception)
    }

    /// A share of the calls is cheap. The rate must be set first.
    pub(crate) fn hits(self, share: Curve, queues: bool) -> Self {
        let ceiling = share.map(|hits| match queues {
            true => self.workers() / (hits * CHEAP + (1.0 - hits) * self.service()),
            false => self.capacity() + hits * self.rate.at(self.scored.start),
        });
        self.except(share, Exception::Cheap { queues }).ceiling(ceiling)
    }

    /// The backend refuses what is beyond `rate`, and is asked for `load` times that.
    pub(crate) fn quota(self, rate: f64, load: f64) -> Self {
        self.with(|scene| scene.backends[0].quota = Some(Quota { rate, burst: rate / 3.0 }))
            .rate(Curve::step(HEALTHY_LOAD * rate, load * rate))
            .ceiling(Curve::flat(rate))
            .spread(Spread::LogNormal(0.1))
            .standing()
    }

    /// The backend grows by `factor` at the time `at`.
    pub(crate) fn scales(mut self, factor: f64, at: f64) -> Self {
        let growth = Curve::step(1.0, factor).starting(at);
        self.ceiling = growth.map(|size| size * self.capacity());
        self.backends[0].workers = growth.map(|size| (size * self.workers()).round());
        Self { standing: false, ..self }
    }

    /// Answers come to take `slowest`, though nothing queues.
    pub(crate) fn drifts(mut self, slowest: f64, over: f64) -> Self {
        self.classes[0].service = Curve::ramp(self.service(), slowest, over);
        self.classes[0].backend = None;
        self.spread(Spread::LogNormal(0.1))
    }

    /// A job, beside a trickle of other traffic.
    pub(crate) fn job(self, workers: usize, items: usize) -> Self {
        Self { job: Some(Job { workers, items, ramp: 0.0 }), ..self.load(Curve::flat(0.05)) }
    }

    pub(crate) fn bursts(self, fan_out: usize, rate: f64, regular: bool) -> Self {
        Self { fan_out, regular, ..self.rate(Curve::flat(rate)) }
    }

    /// Splits the calls into classes with these shares and timeouts, and a command each.
    pub(crate) fn commands(self, classes: &[(f64, f64)]) -> Self {
        let class = |&(share, timeout)| Class { share, timeout, ..self.classes[0] };
        Self { classes: classes.iter().map(class).collect(), ..self }
            .layout(Layout::CommandPerClass)
    }

    /// Of `rate` calls a second, `share` go to the backend, which gets `slower` at the onset. The
    /// others go to a host that always answers in about `other`.
    pub(crate) fn two_hosts(mut self, rate: f64, share: f64, slower: f64, other: f64) -> Self {
        let (usual, service) = (self.classes[0], self.service());
        self.ceiling = Curve::flat(rate * (1.0 - share) + self.capacity() / slower);
        self.standing = rate * share > self.capacity() / slower;
        self.classes = vec![
            Class { share, service: Curve::step(service, service * slower), ..usual },
            Class {
                share: 1.0 - share,
                service: Curve::flat(other),
                spread: Spread::LogNormal(0.3),
                backend: None,
                ..usual
            },
        ];
        self.rate(Curve::flat(rate)).keys(1)
    }

    /// The second of two hosts gets workers and a queue of its own.
    pub(crate) fn second_backend(mut self, workers: f64) -> Self {
        self.backends.push(self.backends[0]);
        self.backends[1].workers = Curve::flat(workers);
        self.classes[1].backend = Some(1);
        self
    }

    /// The first of two hosts answers like the second, and from the onset fails every call.
    pub(crate) fn first_host_dies(mut self) -> Self {
        self.classes[0] = Class { share: self.classes[0].share, ..self.classes[1] };
        self.ceiling = Curve::flat(self.rate.at(ONSET) * self.classes[1].share);
        Self { standing: false, ..self.bad_host(1.0, Exception::Error) }
    }

    pub(crate) fn keys(self, per_class: usize) -> Self {
        self.layout(Layout::Keys { per_class, key_auto: false })
    }

    pub(crate) fn keys_with_auto(self, per_class: usize) -> Self {
        self.layout(Layout::Keys { per_class, key_auto: true })
    }

    /// A fixed limit must also hold the streams that are open, so the candidates lie around their number.
    pub(crate) fn streams(self, open_for: f64) -> Self {
        let open = self.capacity() * (open_for + self.service());
        let limits = [0.8, 0.95, 1.0, 1.05, 4.0].map(|factor| (open * factor).ceil() as u32);
        self.layout(Layout::Streams { open_for }).limits(&limits)
    }
}
