#include "tools/command/command_line.hpp"

#include <fmt/format.h>

#include <CLI/CLI.hpp>
#include <cmath>
#include <cstdlib>
#include <limits>
#include <map>
#include <optional>

#include "mapper/allocation/fixed_grid.hpp"
#include "support/refusal.hpp"
#include "support/spelling.hpp"

namespace loopcast::command {
namespace {

constexpr const char* main_footer = R"(Examples:
  mpiexec -n 4 loopcast run lu.c n=2000 --check
  loopcast explain lu.c n=32768 --ranks 1024
  loopcast scale lu.c n=4000 --ranks 1,2,4

Exit status: 0 done, 1 --check found a difference, 2 bad input, 3 a failure of the environment or a bug.)";

constexpr const char* run_footer = R"(Examples:
  mpiexec -n 4 loopcast run lu.c n=2000 --check
  mpiexec -n 4 loopcast run lu.c --in A=matrix.npy --out A=factors.npy
  mpiexec -n 2 loopcast run heat2d.c steps=100 h=3000 w=3000 rate=0.2 --repeat 3 --report times.json
  loopcast run lu.c n=32768 --dry-run 4096)";

constexpr const char* explain_footer = R"(Examples:
  loopcast explain lu.c
  loopcast explain lu.c n=32768 --ranks 1024 --html lu.html
  loopcast explain lu.c n=2000 --grid 2x2 --block 64 --emit c --rank 3
  loopcast explain lu.c --method paper --grid-dims 2
  loopcast explain matmul.c m=32768 n=32768 p=32768 --ranks 1024 --json)";

constexpr const char* scale_footer = R"(Examples:
  loopcast scale lu.c n=4000 --ranks 1,2,4 --predict 64,1024
  loopcast scale lu.c n=4000 --ranks 1,4,16 --strong --weak n --launcher 'srun --mpi=pmi2'
  loopcast scale lu.c n=40000 --ranks 64,256,1024 --slurm --out lu-large

Finished points are kept. The same command goes on after an interruption, and gathers the results of Slurm jobs.)";

constexpr const char* cache_footer = R"(Examples:
  loopcast cache
  LOOPCAST_CACHE_DIR=/scratch/me/plans loopcast cache clear)";

/// The first run of a call is slower than the others, so a point takes the fastest of several.
constexpr int runs_for_a_point = 3;

/// The words that still need parsing once CLI11 is done.
struct Words {
  std::vector<std::string> scalars, inputs, outputs, weights, hints;
  std::string float_mode = "relaxed";
  std::string method = "auto";
  std::optional<std::string> memory_cap;
  std::optional<std::string> grid;
  std::optional<std::string> launcher;
  std::string weak_by = "work";
};

CLI::Validator at_least(int least) {
  constexpr int most = std::numeric_limits<int>::max();
  const auto complaint = [=](std::string& text) {
    return CLI::Range(least, most)(text).empty()
               ? ""
               : fmt::format("expected a whole number from {} to {}, but got '{}'", least, most, text);
  };
  return {complaint, ""};
}

/// An option that takes one value, and may be given again.
void add_list(CLI::App& command, const char* name, const char* value, std::vector<std::string>& list,
              const char* help) {
  command.add_option(name, list, help)->allow_extra_args(false)->type_name(value);
}

void add_shared_options(CLI::App& command, CommandLine& line, Words& words) {
  Options& options = line.options;
  command.add_option("file", line.file, "The C file")->required()->type_name("FILE.c");
  command.add_option("scalars", words.scalars, "The function's scalar arguments")->type_name("NAME=VALUE");
  command.add_option("--function", line.source.function, "The nest, if the file holds several")->type_name("NAME");
  add_list(command, "-I", "DIR", line.source.include_folders, "Look for included files here too");
  add_list(command, "-D", "MACRO[=VALUE]", line.source.macros, "Define a macro");
  command.add_option("--fp", words.float_mode, "relaxed (default), or strict for the bits of the sequential C")
      ->check(CLI::IsMember({"relaxed", "strict"}).description(""))
      ->type_name("MODE");
  command.add_option("--threads", options.threads, "Threads in a rank; by default, its share of the cores")
      ->check(at_least(1));

  command.option_defaults()->group("Steering the mapper");
  command.add_option("--method", words.method, "auto (default), or paper for the paper's procedure alone")
      ->check(CLI::IsMember({"auto", "paper"}).description(""))
      ->type_name("METHOD");
  command.add_option("--grid", words.grid, "The grid of ranks, such as 2x3")->type_name("PxQ");
  command.add_option("--grid-dims", options.grid_dims, "Dimensions of the grid of ranks")->check(at_least(1));
  command.add_option("--machine", line.machine, "Fix the cost model's figures, and choose nothing by timing")
      ->type_name("default|FILE");
  command.add_option("--candidate", options.candidate, "Take this one of the candidates that explain lists")
      ->check(at_least(0));
  command.add_option("--block", options.block, "The size of cyclic blocks and of steps")->check(at_least(1));
  command.add_flag("--spread", options.spread, "For tests: use all ranks and small blocks, however little the work is");
  command.add_flag("--require-parallel", options.requires_parallel,
                   "Refuse a call whose critical path is more than half of its work");
  command.add_option("--memory-cap", words.memory_cap, "The most memory for a rank, such as 512MiB")
      ->type_name("BYTES");
  add_list(command, "--weight", "ARRAY=W", words.weights, "An array with a weight above 1 tends to stay put");
  command.option_defaults()->group("Options");
  command.allow_extras();  // so that a misspelt option can get a better message than CLI11's
}

void add_explain_options(CLI::App& explain, CommandLine& line) {
  explain.add_option("--ranks", line.ranks, "Plan for this many ranks (default 4, or those of --grid)")
      ->check(at_least(1));
  CLI::Option* json = explain.add_flag("--json", line.json, "Print JSON");
  CLI::Option* html = explain.add_option("--html", line.html, "Also write a page with pictures")->type_name("FILE");
  CLI::Option* emit = explain.add_option(
      "--emit", line.emit, "Print instead a rank's loops (c), the plan's stages (ir) or its kernels (llvm, asm)");
  emit->check(CLI::IsMember({"c", "ir", "llvm", "asm"}).description(""))->type_name("FORM")->excludes(json, html);
  explain.add_option("--rank", line.rank, "The rank whose loops to print (default 0)")->check(at_least(0))->needs(emit);
}

/// Returns the options that are passed on to each run: those that the subcommand has so far, and two more.
std::vector<CLI::Option*> add_scale_options(CLI::App& scale, CommandLine& line, Words& words) {
  Scaling& scaling = line.scaling;
  scale.remove_option(scale.get_option("--grid"));  // it would fix the number of ranks
  scale.get_option("--threads")->description("Threads in a rank (default 1)");
  scale.add_option("--repeat", line.repeat, "Runs for a point, of which the fastest counts (default 3)")
      ->check(at_least(1));
  scale.add_flag("--check", line.check, "Compare each point with the untransformed function");
  std::vector<CLI::Option*> passed_on = scale.get_options([](CLI::Option* option) { return option->nonpositional(); });

  const auto add_items = [&](const char* name, auto& list, const char* help) {
    return scale.add_option(name, list, help)->delimiter(',')->allow_extra_args(false);
  };
  add_items("--ranks", scaling.ranks, "Measure on these numbers of ranks")->check(at_least(1))->type_name("P,...");
  add_items("--predict", scaling.predicted_ranks, "Only predict on these")->check(at_least(1))->type_name("P,...");
  CLI::Option* weak = add_items("--weak", scaling.weak, "Weak scaling: these sizes are for one rank, and grow");
  weak->type_name("NAME,...");
  scale.add_option("--weak-by", words.weak_by, "What stays the same for a rank: work (default) or memory")
      ->check(CLI::IsMember({"work", "memory"}).description(""))
      ->type_name("WHAT")
      ->needs(weak);
  scale.add_flag("--strong", scaling.strong, "Strong scaling too; without --weak it is the default");
  scale.add_option("--launcher", words.launcher, "With its options; " LOOPCAST_LAUNCHER ", or srun for --slurm")
      ->type_name("COMMAND");
  scale.add_flag("--slurm", scaling.writes_jobs, "Write job scripts instead of running");
  scale.add_option("--out", scaling.folder, "The folder of the results (default NEST-scaling)")->type_name("DIR");
  return passed_on;
}

void require_rank_in_plan(const CommandLine& line, const char* option) {
  if (line.rank < line.ranks) return;
  throw Refusal(
      fmt::format("--rank {}: the plan is for the ranks 0 to {}\n  raise {}", line.rank, line.ranks - 1, option));
}

void complete_explain(const CLI::App& explain, CommandLine& line) {
  if (explain.count("--ranks") == 0 && !line.options.grid.empty()) line.ranks = ranks_in(line.options.grid);
  require_rank_in_plan(line, "--ranks");
}

void complete_dry_run(const CLI::App& run, CommandLine& line) {
  line.is_dry = true;
  if (run.count("--rank") == 0) line.rank = line.ranks / 2;
  require_rank_in_plan(line, "--dry-run");
}

/// `--ranks 1 2 4` leaves 2 and 4 among the scalars.
void refuse_loose_counts(const Words& words) {
  for (const std::string& word : words.scalars) {
    if (word.find_first_not_of("0123456789,") == std::string::npos)
      throw Refusal(fmt::format("'{}' belongs to no option\n  write a list without spaces, as in --ranks 1,2,4", word));
  }
}

void complete_scale(const CLI::App& scale, const std::vector<CLI::Option*>& passed_on, const Words& words,
                    CommandLine& line) {
  Scaling& scaling = line.scaling;
  if (scaling.ranks.empty() && scaling.predicted_ranks.empty())
    throw Refusal("scale needs the numbers of ranks\n  add them, as in --ranks 1,2,4");
  scaling.keeps_memory = words.weak_by == "memory";
  scaling.launcher = CLI::detail::split_up(words.launcher.value_or(scaling.writes_jobs ? "srun" : LOOPCAST_LAUNCHER));
  if (scaling.launcher.empty()) throw Refusal("--launcher is empty\n  name one, such as " LOOPCAST_LAUNCHER " or srun");
  // A rank that took all idle cores would hide what more ranks gain.
  if (scale.count("--threads") == 0) line.options.threads = 1;
  if (scale.count("--repeat") == 0) line.repeat = runs_for_a_point;
  scaling.run_options = {"--threads", std::to_string(line.options.threads), "--repeat", std::to_string(line.repeat)};
  for (const CLI::Option* option : passed_on) {
    if (option->check_name("--threads") || option->check_name("--repeat")) continue;
    for (const std::string& value : option->results()) {
      scaling.run_options.push_back(option->get_name());
      if (option->get_expected_min() > 0) scaling.run_options.push_back(value);
    }
  }
}

std::string trimmed(const std::string& text) {
  return CLI::detail::trim_copy(text);
}

std::vector<Binding> bindings_of(const std::vector<std::string>& words, const std::string& form) {
  std::vector<Binding> bindings;
  for (const std::string& word : words) {
    const std::size_t sign = word.find('=');
    const Binding binding{trimmed(word.substr(0, sign)),
                          sign == std::string::npos ? "" : trimmed(word.substr(sign + 1))};
    if (binding.name.empty() || binding.value.empty())
      throw Refusal(fmt::format("expected {}, but got '{}'", form, word));
    for (const Binding& earlier : bindings) {
      if (earlier.name == binding.name) throw Refusal(fmt::format("{} is given twice as {}", binding.name, form));
    }
    bindings.push_back(binding);
  }
  return bindings;
}

/// The shell splits `n = 100` into three words. This joins them again. A macro's value may be empty.
std::vector<std::string> join_around_signs(const std::vector<std::string>& words) {
  std::vector<std::string> joined;
  bool awaits_value = false;
  for (const std::string& word : words) {
    const bool is_macro = word.starts_with("-D") || (!joined.empty() && joined.back() == "-D");
    const bool is_value = awaits_value && !word.starts_with("--") && word.find('=') == std::string::npos;
    if (is_value || (!joined.empty() && word.starts_with('='))) {
      joined.back() += word;
    } else {
      joined.push_back(word);
    }
    awaits_value = word.ends_with('=') && !is_macro;
  }
  return joined;
}

double weight_of(const Binding& binding) {
  char* end = nullptr;
  const double weight = std::strtod(binding.value.c_str(), &end);
  if (*end != '\0' || !std::isfinite(weight) || weight <= 0) {
    throw Refusal(fmt::format("--weight {}={}: a weight is a positive number", binding.name, binding.value));
  }
  return weight;
}

std::int64_t bytes_of(const std::string& text) {
  const std::map<std::string, double> units = {{"", 1},         {"b", 1},       {"kb", 1e3},     {"mb", 1e6},
                                               {"gb", 1e9},     {"tb", 1e12},   {"kib", 0x1p10}, {"mib", 0x1p20},
                                               {"gib", 0x1p30}, {"tib", 0x1p40}};
  char* end = nullptr;
  const double count = std::strtod(text.c_str(), &end);
  const auto unit = units.find(CLI::detail::to_lower(trimmed(end)));
  const double bytes = unit == units.end() ? 0 : count * unit->second;
  if (bytes >= 1 && bytes < 0x1p63) return static_cast<std::int64_t>(bytes);
  throw Refusal(fmt::format("--memory-cap {}: expected a positive size, such as 1e9, 1.5GB or 512MiB", text));
}

void refuse_extras(const CLI::App& command) {
  std::vector<std::string> known;
  for (const CLI::Option* option : command.get_options()) {
    if (option->get_name().starts_with("--")) known.push_back(option->get_name());
  }
  for (const CLI::App* subcommand : command.get_subcommands({})) known.push_back(subcommand->get_name());
  const std::string name = command.get_parent() != nullptr ? "loopcast " + command.get_name() : "loopcast";
  for (const std::string& word : command.remaining()) {
    if (word == "--") continue;
    const std::string unknown = word.substr(0, word.find('='));
    throw Refusal(
        fmt::format("{} does not know '{}'{}\n  see {} --help", name, unknown, suggestion(unknown, known), name));
  }
}

}  // namespace

CommandLine parse_command_line(int argc, const char* const* argv) {
  CommandLine line;
  Words words;
  CLI::App app("Runs a plain C loop nest across MPI ranks.", "loopcast");
  app.set_version_flag("--version", "loopcast " LOOPCAST_VERSION);
  app.footer(main_footer)->allow_extras()->require_subcommand(0, 1);

  CLI::App& run = *app.add_subcommand("run", "Run a nest, under mpiexec or as one process")->footer(run_footer);
  add_shared_options(run, line, words);
  add_list(run, "--in", "ARRAY=FILE.npy", words.inputs, "Read an array; the others get seeded values");
  add_list(run, "--out", "ARRAY=FILE.npy", words.outputs, "Write an array after the run");
  add_list(run, "--io-hint", "NAME=VALUE", words.hints, "A hint for MPI-IO, such as striping_factor=16");
  run.add_flag("--check", line.check, "Compare with the untransformed function");
  run.add_option("--repeat", line.repeat, "Run this often, each time from the same inputs")->check(at_least(1));
  run.add_option("--report", line.report, "Write the times, traffic and plan")->type_name("FILE.json");
  CLI::Option* dry = run.add_option("--dry-run", line.ranks, "Time one rank's bookkeeping among so many, without data");
  dry->check(at_least(1))->type_name("P")->excludes("--in")->excludes("--out")->excludes("--check");
  run.add_option("--rank", line.rank, "The rank to play (default: the middle one)")->check(at_least(0))->needs(dry);

  CLI::App& explain = *app.add_subcommand("explain", "Show how a nest is mapped; needs neither mpiexec nor data");
  explain.footer(explain_footer);
  add_shared_options(explain, line, words);
  add_explain_options(explain, line);

  CLI::App& scale = *app.add_subcommand("scale", "Measure strong and weak scaling, and plot it beside the prediction");
  scale.footer(scale_footer);
  add_shared_options(scale, line, words);
  const std::vector<CLI::Option*> passed_on = add_scale_options(scale, line, words);

  std::string verb = "list";
  CLI::App& cache =
      *app.add_subcommand("cache", "List or clear the plans and code that are kept on disk")->footer(cache_footer);
  cache.add_option("action", verb, "list (default) or clear")->check(CLI::IsMember({"list", "clear"}).description(""));

  try {
    const std::vector<std::string> arguments = join_around_signs({argv + 1, argv + argc});
    app.parse(std::vector(arguments.rbegin(), arguments.rend()));  // CLI11 takes them from the back
  } catch (const CLI::Success& request) {
    std::ostringstream text;
    app.exit(request, text);
    line.text = CLI::detail::trim_copy(text.str()) + '\n';
    return line;
  } catch (const CLI::ParseError& error) {
    const std::string given = app.get_subcommands().empty() ? "" : app.get_subcommands()[0]->get_name() + " ";
    throw Refusal(fmt::format("{}\n  see loopcast {}--help", error.what(), given));
  }
  refuse_extras(app);
  if (app.get_subcommands().empty()) throw Refusal("expected a subcommand, such as 'run'\n  see loopcast --help");
  refuse_extras(*app.get_subcommands()[0]);
  if (cache) {
    line.action = verb == "clear" ? CommandLine::Action::clear_cache : CommandLine::Action::list_cache;
    return line;
  }

  line.action = run ? CommandLine::Action::run : explain ? CommandLine::Action::explain : CommandLine::Action::scale;
  if (scale) refuse_loose_counts(words);
  line.scalars = bindings_of(words.scalars, "NAME=VALUE");
  line.inputs = bindings_of(words.inputs, "--in ARRAY=FILE.npy");
  line.outputs = bindings_of(words.outputs, "--out ARRAY=FILE.npy");
  line.options.float_mode = words.float_mode == "strict" ? Options::FloatMode::strict : Options::FloatMode::relaxed;
  line.options.method = words.method == "paper" ? Options::Method::paper : Options::Method::automatic;
  if (words.memory_cap) line.options.memory_cap = bytes_of(*words.memory_cap);
  for (const Binding& binding : bindings_of(words.weights, "--weight ARRAY=W")) {
    line.options.array_weights[binding.name] = weight_of(binding);
  }
  for (const Binding& hint : bindings_of(words.hints, "--io-hint NAME=VALUE"))
    line.options.io_hints[hint.name] = hint.value;
  if (words.grid) line.options.grid = grid_from(*words.grid);
  if (explain) complete_explain(explain, line);
  if (run && dry->count() > 0) complete_dry_run(run, line);
  if (scale) complete_scale(scale, passed_on, words, line);
  return line;
}

}  // namespace loopcast::command
