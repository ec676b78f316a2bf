//! Time as a kernel sees it: plain, or warped to run fast after each event and ever slower since.
//!
//! After an event, a warped clock advances by `log(1 + (t - event) / warp)`, until the next one.
//! Before the first event it runs at the pace that it would reach after the whole span. So a huge
//! warp gives plain time, whatever the events.

/// The fitted times, as the clocks and the ranges and starts of the parameters need them.
#[derive(Debug, Clone, Copy)]
pub struct TimeScales {
    pub first: f64,
    pub span: f64,
    /// The least and the lower quartile of the gaps between a subject's distinct times.
    pub closest: f64,
    pub gap: f64,
}

#[derive(Debug, Clone)]
pub struct Clock {
    first: f64,
    span: f64,
    warp: Option<f64>,
    /// Each event's time and reading. With none, the clock starts at the first time, and before
    /// that it runs as its mirror image.
    events: Vec<(f64, f64)>,
    /// The readings at the first and the last fitted time.
    ends: [f64; 2],
    unit: f64,
    /// What `rise()` is scaled by.
    whole_rise: f64,
}

impl Clock {
    pub fn plain(scales: &TimeScales) -> Self {
        Self::new(scales, None, &[])
    }

    /// The `events` ascend.
    pub fn new(scales: &TimeScales, warp: Option<f64>, events: &[f64]) -> Self {
        let mut clock = Self {
            first: scales.first,
            span: scales.span,
            warp,
            events: Vec::with_capacity(events.len()),
            ends: [0.0; 2],
            unit: 1.0,
            whole_rise: f64::NAN,
        };
        for &event in events {
            let reading = clock.events.first().map_or(0.0, |_| clock.read(event));
            clock.events.push((event, reading));
        }
        clock.ends = [scales.first, scales.first + scales.span].map(|time| clock.read(time));
        clock.whole_rise = (clock.ends[0] - clock.ends[1]).exp_m1();
        clock
    }

    /// The same clock, scaled to move as far as time does over the fitted times.
    pub fn in_time_units(mut self) -> Self {
        self.unit = self.span / self.length();
        self.ends = self.ends.map(|end| end * self.unit);
        self
    }

    pub fn read(&self, time: f64) -> f64 {
        let Some(warp) = self.warp else {
            return time;
        };
        let since = |start: f64| ((time - start).abs() / warp).ln_1p().copysign(time - start);
        let passed = self.events.partition_point(|event| event.0 <= time);
        self.unit
            * match (self.events[..passed].last(), self.events.first()) {
                (Some(&(event, reading)), _) => reading + since(event),
                (None, None) => since(self.first),
                (None, Some((event, _))) => (time - event) / (warp + self.span),
            }
    }

    /// How far the clock moves over the fitted times.
    pub fn length(&self) -> f64 {
        self.warp.map_or(self.span, |_| self.ends[1] - self.ends[0])
    }

    /// The share of that way which has passed at a `reading`. It stays at zero before it, and at
    /// one after.
    pub fn progress(&self, reading: f64) -> f64 {
        (reading.max(self.ends[0]).min(self.ends[1]) - self.ends[0]) / self.length()
    }

    /// At a reading, `t / (t + warp)` for the time `t` since the first event, scaled to go from
    /// zero at the first time to one at the last. It is a step for a short warp, and a line for a
    /// long one or none.
    pub fn rise(&self, reading: f64) -> f64 {
        if self.warp.is_none() {
            return (reading - self.first) / self.span;
        }
        ((self.ends[0] - reading).min(0.0) / self.unit).exp_m1() / self.whole_rise
    }
}
