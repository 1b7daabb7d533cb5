//! Parses queries, and the parts of them that steps have.

use datafusion::sql::sqlparser::ast::{self, Statement};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::Token;

use crate::Result;

/// Parses all of `text` by one rule of the grammar.
pub fn parse<T>(text: &str, rule: impl FnOnce(&mut Parser<'static>) -> Result<T, ParserError>) -> Result<T> {
    let whole = || {
        let mut parser = Parser::new(&GenericDialect).try_with_sql(text)?;
        let parsed = rule(&mut parser)?;
        match parser.peek_token() {
            next if next.token == Token::EOF => Ok(parsed),
            next => parser.expected("the end", next),
        }
    };
    whole().map_err(|error| error.to_string().replace("sql parser error", "cannot parse the SQL").into())
}

/// The names that a query uses as tables.
pub fn relations(query: &str) -> Result<Vec<String>> {
    let mut names = Vec::new();
    let _ = ast::visit_relations(&statement(query)?, |relation| {
        let name = relation.0.last().and_then(|part| part.as_ident());
        names.extend(name.map(|name| name.value.to_lowercase()));
        std::ops::ControlFlow::<()>::Continue(())
    });
    Ok(names)
}

pub fn statement(query: &str) -> Result<Statement> {
    match parse(query.trim_end().trim_end_matches(';'), Parser::parse_statement)? {
        query @ Statement::Query(_) => Ok(query),
        _ => Err("expected SELECT … FROM input".into()),
    }
}

pub fn parse_order(text: &str) -> Result<Vec<ast::OrderByExpr>> {
    parse(text, |parser| parser.parse_comma_separated(Parser::parse_order_by_expr))
}

/// A `select` field: expressions that may have names.
pub fn parse_select(text: &str) -> Result<Vec<ast::SelectItem>> {
    parse(text, Parser::parse_projection)
}
