//! The rows on which a large problem tries its starts.

/// The rows that a pilot aims for.
pub const PILOT_ROWS: usize = 2000;

/// About `wanted` of `n_rows`: five windows, which show what is fast, and a quarter as many rows
/// again from all over, which show what is slow.
pub fn pilot_windows(n_rows: usize, wanted: usize) -> Vec<usize> {
    let width = (wanted / 5).max(40);
    if n_rows <= (6 * width).max(300) {
        return (0..n_rows).collect();
    }
    let starts = (0..5).map(|window| window * (n_rows - width) / 4);
    // Steps of the golden ratio keep clear of any period in the series.
    let scattered = (1..=5 * width / 4)
        .map(|k| ((k as f64 * 0.618_033_988_749_895).fract() * n_rows as f64) as usize);
    let mut rows: Vec<usize> = starts
        .flat_map(|start| start..start + width)
        .chain(scattered)
        .collect();
    rows.sort_unstable();
    rows.dedup();
    rows
}
