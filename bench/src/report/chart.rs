//! Draws the chart: a panel of bars for each charted row, every one on a linear scale from zero.

use std::fmt::Write;

use anyhow::{Result, ensure};

use super::{Cell, FLOOR, Row, Table};

const PANELS_ACROSS: usize = 2;
const PANEL_WIDTH: usize = 440;
const MARGIN: usize = 20;
const LINE: usize = 20;
const NAME_WIDTH: usize = 84;
const BAR_WIDTH: f64 = 260.0;
/// A bar is cut off at this multiple of the next longest, or it would flatten all the others.
const CUT_AT: f64 = 3.0;

const STYLE: &str = "text{font:12px system-ui,sans-serif;fill:#1f2328}.title{font-weight:600;font-size:13px}\
    .name{text-anchor:end}.ours{fill:#0969da}.peer{fill:#8c959f}.floor{fill:#d0d7de}.paper{fill:#fff}\
    @media(prefers-color-scheme:dark){text{fill:#e6edf3}.ours{fill:#4493f8}.peer{fill:#768390}\
    .floor{fill:#3d444d}.paper{fill:#0d1117}}";

pub fn draw(tables: &[Table]) -> Result<String> {
    let rows = tables.iter().flat_map(|table| table.rows.iter().map(move |row| (table, row)));
    let panels: Vec<_> = rows.filter(|(_, row)| row.charted).map(|(table, row)| Panel::new(table, row)).collect();
    ensure!(!panels.is_empty(), "the sections that ran have nothing to draw; add `board`");

    let (mut body, mut top) = (String::new(), MARGIN);
    for across in panels.chunks(PANELS_ACROSS) {
        for (column, panel) in across.iter().enumerate() {
            writeln!(body, r#"<g transform="translate({},{top})">"#, MARGIN + column * PANEL_WIDTH)?;
            panel.draw(&mut body)?;
            writeln!(body, "</g>")?;
        }
        top += LINE * (2 + across.iter().map(|panel| panel.bars.len()).max().unwrap_or_default());
    }
    let (width, height) = (MARGIN + PANELS_ACROSS * PANEL_WIDTH, top + MARGIN);
    Ok(format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" height="{height}" role="img">
<title>Melda beside other JSON CRDTs</title>
<style>{STYLE}</style>
<rect class="paper" width="{width}" height="{height}"/>
{body}<text x="{MARGIN}" y="{top}">Shorter is better. Each panel has its own scale, and a broken bar is longer than drawn.</text>
</svg>
"#
    ))
}

struct Panel<'a> {
    title: &'a str,
    bars: Vec<Bar<'a>>,
}

struct Bar<'a> {
    name: &'a str,
    class: &'static str,
    cell: Cell,
    amount: f64,
}

impl<'a> Panel<'a> {
    fn new(table: &'a Table, row: &'a Row) -> Self {
        let bars = table.columns.iter().zip(&row.cells).enumerate().filter_map(|(index, (name, &cell))| {
            let class = match (index, name.as_str()) {
                (0, _) => "ours",
                (_, FLOOR) => "floor",
                _ => "peer",
            };
            Some(Bar { name, class, cell, amount: cell.amount()? })
        });
        Self { title: &row.label, bars: bars.collect() }
    }

    /// The amount that fills the panel. Melda's own bar is never cut.
    fn scale(&self) -> f64 {
        let mut bars: Vec<_> = self.bars.iter().collect();
        bars.sort_by(|a, b| b.amount.total_cmp(&a.amount));
        match bars[..] {
            [longest, next, ..] if longest.class == "peer" => longest.amount.min(next.amount * CUT_AT),
            [longest, ..] => longest.amount,
            [] => 1.0,
        }
    }

    fn draw(&self, svg: &mut String) -> Result<()> {
        writeln!(svg, r#"<text class="title" y="12">{}</text>"#, escaped(self.title))?;
        let scale = self.scale();
        for (index, Bar { name, class, cell, amount }) in self.bars.iter().enumerate() {
            let (top, width) = (LINE * (index + 1) + 2, (BAR_WIDTH * (amount / scale).min(1.0)).max(1.0));
            let (baseline, end) = (top + 11, NAME_WIDTH as f64 + width);
            writeln!(svg, r#"<text class="name" x="{}" y="{baseline}">{}</text>"#, NAME_WIDTH - 8, escaped(name))?;
            writeln!(svg, r#"<rect class="{class}" x="{NAME_WIDTH}" y="{top}" width="{width:.1}" height="14"/>"#)?;
            if *amount > scale {
                writeln!(svg, r#"<path class="paper" d="M{:.1} {top}h5l-6 14h-5z"/>"#, end - 20.0)?;
            }
            writeln!(svg, r#"<text x="{:.1}" y="{baseline}">{cell}</text>"#, end + 6.0)?;
        }
        Ok(())
    }
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}
