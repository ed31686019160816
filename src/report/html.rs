//! A page built from parts that escape their own text.

use std::fmt::Write;

use super::table::TextTable;

/// Markup that is safe to embed.
pub(super) struct Html(pub String);

pub(super) fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub(super) fn table(table: &TextTable) -> Html {
    let row = |cells: &Vec<String>, tag: &str| {
        let class = |column| if column < table.labels { " class=\"label\"" } else { "" };
        let cells: String = cells
            .iter()
            .enumerate()
            .map(|(column, cell)| format!("<{tag}{}>{}</{tag}>", class(column), escape(cell)))
            .collect();
        format!("<tr>{cells}</tr>\n")
    };
    let body: String = table.rows[1..].iter().map(|cells| row(cells, "td")).collect();
    Html(format!(
        "<div class=\"scroll\"><table><thead>{}</thead><tbody>{body}</tbody></table></div>",
        row(&table.rows[0], "th")
    ))
}

pub(super) struct Page(String);

impl Page {
    /// The policy forbids scripts and every request, whatever text the page holds.
    pub fn new(title: &str) -> Self {
        let title = escape(title);
        Self(format!(
            "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta \
             http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\"><meta \
             name=\"viewport\" content=\"width=device-width, \
             initial-scale=1\"><title>{title}</title><style>\n{}</style></head><body>\n<h1>{title}</h1>\n",
            include_str!("style.css")
        ))
    }

    fn element(&mut self, tag: &str, attributes: &str, text: &str) -> &mut Self {
        let _ = writeln!(self.0, "<{tag}{attributes}>{}</{tag}>", escape(text));
        self
    }

    pub fn heading(&mut self, text: &str) -> &mut Self {
        self.element("h2", "", text)
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        self.element("p", "", text)
    }

    pub fn alert(&mut self, text: &str) -> &mut Self {
        self.element("p", " class=\"alert\"", text)
    }

    pub fn code(&mut self, text: &str) -> &mut Self {
        self.element("pre", "", text)
    }

    pub fn add(&mut self, part: Html) -> &mut Self {
        let _ = writeln!(self.0, "{}", part.0);
        self
    }

    /// Parts side by side, two to a row.
    pub fn grid(&mut self, parts: impl IntoIterator<Item = Html>) -> &mut Self {
        self.add(Html(format!(
            "<div class=\"grid\">\n{}</div>",
            parts.into_iter().map(|part| part.0).collect::<String>()
        )))
    }

    pub fn finish(self) -> String {
        self.0 + "</body></html>\n"
    }
}
