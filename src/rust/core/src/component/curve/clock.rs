//! Time as a kernel sees it: plain, or warped to run fast after each event and ever slower since.
//!
//! After an event, a warped clock advances by `log(1 + (t - event) / warp)`, until the next one.
//! Before the first event it runs at the pace that it would reach after the whole span. So a huge
//! warp gives plain time, whatever the events.

/// The fitted times, as the ranges and starts of the parameters need them.
#[derive(Debug, Clone, Copy)]
pub struct TimeScales {
    pub first: f64,
    pub span: f64,
    /// The least, the lower quartile and the median of the gaps between a subject's distinct times.
    pub closest: f64,
    pub gap: f64,
    pub median_gap: f64,
}

impl TimeScales {
    /// `series` holds each subject's times, ascending.
    pub fn new<'a>(series: impl Iterator<Item = &'a [f64]> + Clone) -> Self {
        let gaps = series
            .clone()
            .flat_map(|times| times.windows(2).map(|pair| pair[1] - pair[0]));
        let mut gaps: Vec<f64> = gaps.filter(|&gap| gap > 0.0).collect();
        gaps.sort_by(f64::total_cmp);
        let first = series.clone().flatten().copied().fold(f64::MAX, f64::min);
        let span = series.flatten().copied().fold(f64::MIN, f64::max) - first;
        let span = if span > 0.0 { span } else { 1.0 };
        let gap_at = |place: usize| gaps.get(place).copied().unwrap_or(span / 10.0);
        Self {
            first,
            span,
            closest: gap_at(0),
            gap: gap_at(gaps.len() / 4),
            median_gap: gap_at(gaps.len() / 2),
        }
    }
}

#[derive(Debug, Clone)]
pub struct Clock {
    first: f64,
    span: f64,
    warp: Option<f64>,
    /// Each event's time, with the reading there and its slope by the warp. With none, the clock
    /// starts at the first time, and before that it runs as its mirror image.
    events: Vec<(f64, Tick)>,
    /// At the first and the last fitted time.
    ends: [Tick; 2],
}

#[derive(Debug, Clone, Copy, Default)]
struct Tick {
    reading: f64,
    slope: f64,
}

impl Tick {
    fn after(self, elapsed: f64, warp: f64) -> Self {
        Self {
            reading: self.reading + (elapsed.abs() / warp).ln_1p().copysign(elapsed),
            slope: self.slope - elapsed / (warp * (warp + elapsed.abs())),
        }
    }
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
            ends: Default::default(),
        };
        for &event in events {
            let tick = clock.events.first().map(|_| clock.tick(event));
            clock.events.push((event, tick.unwrap_or_default()));
        }
        clock.ends = [scales.first, scales.first + scales.span].map(|time| clock.tick(time));
        clock
    }

    fn tick(&self, time: f64) -> Tick {
        let Some(warp) = self.warp else {
            return Tick {
                reading: time,
                slope: 0.0,
            };
        };
        let passed = self.events.partition_point(|event| event.0 <= time);
        match (self.events[..passed].last(), self.events.first()) {
            (Some((event, tick)), _) => tick.after(time - event, warp),
            (None, None) => Tick::default().after(time - self.first, warp),
            (None, Some((event, _))) => {
                let reading = (time - event) / (warp + self.span);
                let slope = -reading / (warp + self.span);
                Tick { reading, slope }
            }
        }
    }

    pub fn read(&self, time: f64) -> f64 {
        self.tick(time).reading
    }

    /// The slope of the reading by the warp.
    pub fn slope(&self, time: f64) -> f64 {
        self.tick(time).slope
    }

    /// How far the clock moves over the fitted times.
    pub fn length(&self) -> f64 {
        self.warp
            .map_or(self.span, |_| self.ends[1].reading - self.ends[0].reading)
    }

    fn within(&self, time: f64) -> Tick {
        self.tick(time.clamp(self.first, self.first + self.span))
    }

    /// The share of that way which has passed. It stays at zero before it, and at one after.
    pub fn progress(&self, time: f64) -> f64 {
        (self.within(time).reading - self.ends[0].reading) / self.length()
    }

    /// The slope of the progress by the warp.
    pub fn progress_slope(&self, time: f64) -> f64 {
        let [start, end] = self.ends.map(|tick| tick.slope);
        (self.within(time).slope - start - self.progress(time) * (end - start)) / self.length()
    }
}
