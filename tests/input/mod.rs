//! Reading input: formats, archives, and what is refused.

mod archives;
mod columnar;
mod documents;
mod held_out;
mod impostors;
mod misreads;
mod name_escaping;
mod refusals;
mod tables;
mod text_limits;
mod variants;
mod workbooks;
