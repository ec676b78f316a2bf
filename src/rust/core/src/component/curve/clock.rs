//! Time as a kernel sees it: plain, or warped to `log(1 + (t - first time) / warp)`.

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

#[derive(Debug, Clone, Copy)]
pub struct Clock {
    pub first: f64,
    pub span: f64,
    pub warp: Option<f64>,
}

impl Clock {
    pub fn new(scales: &TimeScales, warp: Option<f64>) -> Self {
        Self {
            first: scales.first,
            span: scales.span,
            warp,
        }
    }

    /// Before the first time, a warped clock runs as its mirror image.
    pub fn read(&self, time: f64) -> f64 {
        let elapsed = time - self.first;
        self.warp.map_or(time, |warp| {
            (elapsed.abs() / warp).ln_1p().copysign(elapsed)
        })
    }

    /// The slope of the reading by the warp.
    pub fn slope(&self, time: f64) -> f64 {
        let elapsed = time - self.first;
        self.warp
            .map_or(0.0, |warp| -elapsed / (warp * (warp + elapsed.abs())))
    }

    /// How far the clock moves over the fitted times.
    pub fn length(&self) -> f64 {
        self.warp
            .map_or(self.span, |warp| (self.span / warp).ln_1p())
    }

    /// The share of that way which has passed. It stays at zero before it, and at one after.
    pub fn progress(&self, time: f64) -> f64 {
        let elapsed = (time - self.first).clamp(0.0, self.span);
        self.warp.map_or(elapsed, |warp| (elapsed / warp).ln_1p()) / self.length()
    }

    /// The slope of the progress by the warp.
    pub fn progress_slope(&self, time: f64) -> f64 {
        let last = self.first + self.span;
        (self.slope(time.clamp(self.first, last)) - self.progress(time) * self.slope(last))
            / self.length()
    }
}
