#include "tools/scale/launch.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstring>

#include "support/refusal.hpp"

namespace loopcast::scale {
namespace {

std::atomic<int> deferred_signal = 0;
std::atomic<pid_t> child = 0;

void end_child() {
  if (const pid_t running = child; running > 0) kill(running, SIGTERM);
}

void on_interrupt(int signal) {
  deferred_signal = signal;
  end_child();
}

void handle_interrupts(void (*handler)(int)) {
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) {
    if (std::signal(signal, handler) == SIG_IGN) std::signal(signal, SIG_IGN);  // as under nohup
  }
}

}  // namespace

DeferredInterrupts::DeferredInterrupts() {
  handle_interrupts(on_interrupt);
}

DeferredInterrupts::~DeferredInterrupts() {
  handle_interrupts(SIG_DFL);
  if (is_interrupted()) std::raise(deferred_signal);
}

bool is_interrupted() {
  return deferred_signal != 0;
}

int launch(const std::vector<std::string>& words, const std::string& log) {
  std::vector<char*> arguments;
  for (const std::string& word : words) arguments.push_back(const_cast<char*>(word.c_str()));
  arguments.push_back(nullptr);
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_addopen(&files, STDOUT_FILENO, log.c_str(), O_WRONLY | O_CREAT | O_TRUNC, 0666);
  posix_spawn_file_actions_adddup2(&files, STDOUT_FILENO, STDERR_FILENO);
  pid_t started = 0;
  const int error = posix_spawnp(&started, arguments[0], &files, nullptr, arguments.data(), environ);
  posix_spawn_file_actions_destroy(&files);
  if (error != 0) {
    throw Refusal(
        fmt::format("cannot start {}: {}\n  name your MPI's launcher with --launcher", words[0], std::strerror(error)));
  }
  child = started;
  if (is_interrupted()) end_child();
  int status = 0;
  while (waitpid(started, &status, 0) < 0 && errno == EINTR) continue;
  child = 0;
  return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}

}  // namespace loopcast::scale
