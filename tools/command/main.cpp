// The `loopcast` command: starts and ends MPI, and turns every failure into one message and an exit status.

#include <fmt/format.h>
#include <mpi.h>

#include <string_view>

#include "runtime/transport/failure.hpp"
#include "runtime/transport/launcher.hpp"
#include "tools/command/finalize.hpp"
#include "tools/command/subcommands.hpp"

namespace loopcast::command {
namespace {

/// Whether this process speaks for all that were launched with it. It needs no MPI.
bool is_first_launched() {
  return find_launch().rank == 0;
}

ExitStatus complain(const Error& error, bool speaks) {
  const std::string_view message = error.what();
  const bool has_place = message.find(": error: ") != std::string_view::npos;
  if (speaks) fmt::print(stderr, "{}{}\n", has_place ? "" : "loopcast: error: ", message);
  return error.kind() == Error::Kind::bad_input ? bad_input : failure;
}

void require_no_launcher() {
  if (find_launch().witness == nullptr) return;
  throw Error(Error::Kind::bad_input, "scale starts the launcher itself\n  run it as one process, and give it --ranks");
}

ExitStatus run_under_mpi(const CommandLine& line) {
  int level = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &level);
  int rank = 0;
  int ranks = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  ExitStatus status = done;
  try {
    status = run(line);
  } catch (const Error& error) {
    status = complain(error, ranks > 1 ? rank == 0 : is_first_launched());
  } catch (...) {  // on this rank alone, perhaps, while the others wait for it
    MPI_Abort(MPI_COMM_WORLD, complain(as_error(std::current_exception()), true));
  }
  finalize_mpi();
  return status;
}

ExitStatus perform(const CommandLine& line) {
  if (line.action == CommandLine::Action::run && !line.is_dry) return run_under_mpi(line);
  if (!is_first_launched()) return done;
  ExitStatus status = done;
  if (line.is_dry) {
    dry_run(line);
  } else if (line.action == CommandLine::Action::scale) {
    require_no_launcher();
    status = run_study(line);
  } else if (line.action == CommandLine::Action::list_cache || line.action == CommandLine::Action::clear_cache) {
    fmt::print("{}", line.action == CommandLine::Action::list_cache ? list_cache() : clear_cache());
  } else {
    fmt::print("{}", line.action == CommandLine::Action::explain ? explain(line) : line.text);
  }
  if (std::fflush(stdout) != 0) throw Error(Error::Kind::failure, "cannot write to the standard output");
  return status;
}

}  // namespace
}  // namespace loopcast::command

int main(int argc, char** argv) {
  using namespace loopcast::command;
  try {
    return perform(parse_command_line(argc, argv));
  } catch (...) {
    return complain(loopcast::as_error(std::current_exception()), is_first_launched());
  }
}
