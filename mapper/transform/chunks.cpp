#include "mapper/transform/chunks.hpp"

#include <algorithm>

#include "mapper/ir/naming.hpp"

namespace loopcast::passes {
namespace {

/// The join takes this much less time than the loop, and a rank needs this many iterations to get any.
constexpr long chunk_length = 256;

Statement empty_statement(const Statement& anchor, const Chunks& chunks, const isl::set& domain) {
  Statement made{"", anchor.place, anchor.loops, domain, anchor.position};
  made.loops.resize(chunks.end);
  made.position.resize(chunks.end);
  while (made.loops.size() < domain.tuple_dim())
    made.loops.push_back({"element" + std::to_string(made.loops.size() - chunks.end)});
  made.position.resize(made.loops.size() + 1);
  return made;
}

}  // namespace

Chunks cut_into_chunks(Program& program, int statement, int first, int inner) {
  if (inner > first) return {first, inner};
  strip_mine(program, program.statements[statement], first, chunk_length);
  return {first, first + 1};
}

isl::map chunk_of(const Statement& statement, const Chunks& chunks) {
  std::vector<int> loops = first_loops(chunks.end);
  loops.erase(loops.begin(), loops.begin() + chunks.first);
  return counters_of(statement, loops);
}

int add_partial(Program& program, const std::string& name, Type type, const Chunks& chunks, int rank) {
  return add_variable(program, {name, type, chunks.end - chunks.first + rank});
}

Statement at_start_of_chunks(const Program& program, const Statement& anchor, const Chunks& chunks,
                             const isl::set& domain) {
  Statement start = empty_statement(anchor, chunks, domain);
  for (const Statement& other : program.statements) {
    if (shared_depth(other, anchor) >= chunks.end)
      start.position[chunks.end] = std::min(start.position[chunks.end], other.position[chunks.end] - 1);
  }
  return start;
}

Statement after_chunks(Program& program, const Statement& anchor, const Chunks& chunks, const isl::set& domain) {
  Statement join = empty_statement(anchor, chunks, domain);
  make_room(program, anchor, chunks.first, 1);
  join.position[chunks.first] = anchor.position[chunks.first] + 1;
  return join;
}

}  // namespace loopcast::passes
