#pragma once

// Past these a nest is refused, so that no input can exhaust the time, the memory or the stack.

#include <cstddef>

namespace loopcast {

constexpr std::size_t max_source_bytes = std::size_t{4} << 20;  ///< of each file
constexpr int max_tokens = 1'000'000;               ///< after macro expansion, with those of the included files
constexpr int max_preprocessor_tokens = 4'000'000;  ///< also those of directives and of macros within macros
constexpr int max_statement_tokens = 10'000;        ///< with the heads of the statements around it
constexpr int max_syntax_depth = 1000;
constexpr int max_operations = 200'000;  ///< after helpers are inlined
/// In the values of scalars, counted again at each loop and condition that they pass.
constexpr int max_copied_operations = 5'000'000;
constexpr int max_obstacles = 20;  ///< that one refusal lists
constexpr int max_loop_depth = 16;
constexpr int max_statements = 1000;                      ///< of one affine nest
constexpr int max_routine_statements = 50'000;            ///< with loops, blocks and declarations
constexpr unsigned long max_analysis_steps = 10'000'000;  ///< as isl counts them

}  // namespace loopcast
