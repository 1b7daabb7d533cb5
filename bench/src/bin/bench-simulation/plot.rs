//! Draws each trace's load, and the replicas that each autoscaler gave it.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;

use crate::Run;
use crate::traces::Trace;

const COLOURS: [RGBColor; 5] =
    [RGBColor(0, 90, 181), RGBColor(213, 94, 0), RGBColor(230, 159, 0), RGBColor(204, 121, 167), RGBColor(0, 158, 115)];

pub fn draw(path: &Path, results: &[(&Trace, Vec<Run>)]) -> Result<()> {
    let page = SVGBackend::new(path, (1100, 900)).into_drawing_area();
    page.fill(&WHITE)?;
    for (number, (area, (trace, runs))) in page.split_evenly((3, 2)).iter().zip(results).enumerate() {
        let hours = |seconds: usize| seconds as f64 / 3600.0;
        let mut chart = ChartBuilder::on(area)
            .caption(trace.name, ("sans-serif", 18))
            .margin(10)
            .x_label_area_size(35)
            .y_label_area_size(40)
            .build_cartesian_2d(0.0..hours(trace.seconds), 0.0..12.5)?;
        chart.configure_mesh().disable_mesh().x_labels(7).y_labels(7).x_desc("hours").y_desc("workers").draw()?;
        let load = (0..trace.seconds).step_by(trace.seconds / 360).map(|time| (hours(time), (trace.load)(time)));
        let mut lines = vec![("load", BLACK.mix(0.25).stroke_width(6), load.collect::<Vec<_>>())];
        for (index, (run, colour)) in runs.iter().zip(COLOURS).enumerate().rev() {
            let ends = run.moves.iter().skip(1).map(|(time, _)| *time).chain([trace.seconds]);
            let steps = run
                .moves
                .iter()
                .zip(ends)
                .flat_map(|(&(start, replicas), end)| [start, end].map(|time| (hours(time), replicas as f64)));
            lines.push((&run.name, colour.stroke_width(if index == 0 { 2 } else { 1 }), steps.collect()));
        }
        for (name, style, points) in lines {
            let key = move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style);
            chart.draw_series(LineSeries::new(points, style))?.label(name).legend(key);
        }
        if number == 0 {
            chart
                .configure_series_labels()
                .position(SeriesLabelPosition::MiddleRight)
                .background_style(WHITE)
                .draw()?;
        }
    }
    Ok(page.present()?)
}
