// Every sample nest as GCC, Clang and Polly build it for this machine, run by the first rank alone.

#include <dlfcn.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <cstdlib>
#include <filesystem>
#include <fstream>

#include "benchmarks/harness.hpp"
#include "benchmarks/problem.hpp"

namespace loopcast::bench {
namespace {

/// The source with its arrays declared `restrict`, since loopcast too knows that they do not overlap.
std::string without_aliasing(const Problem& problem) {
  std::string text = problem.source.text;
  bool is_first_bracket = true;
  for (std::size_t at = text.rfind(" " + problem.nest.name() + "("); text.at(at) != '{'; ++at) {
    if (text[at] == ',') is_first_bracket = true;
    if ((text[at] != '[' && text[at] != '*') || !is_first_bracket) continue;
    text.insert(at + 1, "restrict ");
    is_first_bracket = false;
  }
  return text;
}

/// A compiler's code may crash or hang, so each run has a process of its own.
class Compiled : public Trial {
 public:
  Compiled(const std::string& name, const std::string& compiler, const std::string& libraries) : problem_(name) {
    may_fail = true;
    label = problem_.sizes;
    if (rank() != 0) return;
    folder_ = std::filesystem::temp_directory_path() / "loopcast-bench-XXXXXX";
    if (mkdtemp(folder_.data()) == nullptr) throw std::runtime_error("cannot make " + folder_);
    std::ofstream(folder_ + "/nest.c") << without_aliasing(problem_) << entry_text_of(problem_.nest);
    const std::string command =
        "cd '" + folder_ + "' && " + compiler + " -w -shared -fPIC nest.c -o nest.so -lm " + libraries;
    if (std::system(command.c_str()) != 0) {
      fault_ = "the compiler failed";
      may_fail = !is_small();  // small sizes test the benchmarks themselves
    }
    // Once, for all the processes to inherit.
    inputs_ = problem_.inputs();
    static_cast<void>(problem_.expected());
  }

  ~Compiled() override {
    if (!folder_.empty()) std::filesystem::remove_all(folder_);
  }

  double measure() override {
    if (rank() != 0 || !fault_.empty()) return 0;
    const pid_t child = fork();
    if (child == 0) {
      run_on_large_stack([this] { run(); });
      _exit(0);
    }
    int status = 0;
    if (child < 0 || waitpid(child, &status, 0) != child || status != 0) {
      fault_ = WIFSIGNALED(status) && WTERMSIG(status) == SIGALRM ? "stopped at the time limit" : "crashed";
      return 0;
    }
    double seconds = 0;
    std::ifstream outcome(folder_ + "/outcome");
    std::getline(outcome >> seconds >> std::ws, fault_);
    return seconds;
  }

  /// In the child, which leaves its time and its fault in a file.
  void run() override {
    void* library = dlopen((folder_ + "/nest.so").c_str(), RTLD_NOW);
    if (library == nullptr) _exit(1);
    const Reference build(dlsym(library, entry_name), problem_.nest);
    Arrays arrays = inputs_;
    alarm(limit_in_seconds);
    const auto start = std::chrono::steady_clock::now();
    problem_.run(build, arrays);
    const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
    alarm(0);
    std::ofstream outcome(folder_ + "/outcome");
    outcome << seconds.count() << '\n';
    for (int array = 0; array < std::ssize(arrays); ++array) {
      if (!arrays[array].empty()) outcome << problem_.fault(array, arrays[array].data());
    }
  }

  std::string check() override { return fault_; }

 private:
  static constexpr unsigned limit_in_seconds = 30;
  Problem problem_;
  Arrays inputs_;
  std::string folder_;
  std::string fault_;
};

bool add_compilers() {
  // The compilers get the freedom that relaxed mode has.
  const std::string flags = " " LOOPCAST_PEER_FLAGS;
  const std::string polly = "clang-19" + flags + " -mllvm -polly -mllvm -polly-vectorizer=stripmine";
  for (const std::string& name : all_sample_names()) {
    add(name + "/gcc", [=] { return std::make_unique<Compiled>(name, "gcc" + flags, ""); });
    add(name + "/clang", [=] { return std::make_unique<Compiled>(name, "clang-19" + flags, ""); });
    add(name + "/polly", [=] { return std::make_unique<Compiled>(name, polly, ""); });
    add(name + "/polly_threads", [=] {
      const std::string threads = " -mllvm -polly-parallel -mllvm -polly-num-threads=" + std::to_string(ranks());
      return std::make_unique<Compiled>(name, polly + threads, "-lgomp");
    });
  }
  return true;
}

const bool are_added = add_compilers();

}  // namespace
}  // namespace loopcast::bench
