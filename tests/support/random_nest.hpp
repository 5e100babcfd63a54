#pragma once

// Seeded random nests. Each is free of undefined behaviour at all sizes from 0 up, and has one statement or brace on
// each line, so that a failure can be reduced by deleting lines.

#include <fmt/format.h>

#include <cstdint>
#include <cstdlib>
#include <functional>
#include <random>
#include <string>
#include <vector>

#include "mapper/program/type.hpp"
#include "mapper/support/refusal.hpp"

namespace loopcast::testing {

class RandomNest {
 public:
  /// Unsigned arithmetic is exact in any order, and so is floating arithmetic in strict mode. In relaxed mode a
  /// floating nest has only positive terms and no condition on data, so rounding stays small.
  explicit RandomNest(std::uint64_t seed) : random_(seed) {
    type_ = pick({"unsigned", "unsigned", "unsigned long", "double", "double", "float"});
    is_floating_ = type_ == "double" || type_ == "float";
    mode = type_ == "float" || chance(40) ? FloatMode::strict : FloatMode::relaxed;
    is_exact_ = !is_floating_ || mode == FloatMode::strict;
    arrays_ = {{"A", "nn"}, {"B", pick({"nn", "nm", "mn"})}, {"x", "n"}, {"y", pick({"n", "m", "s"})}};
    if (chance(25)) arrays_.push_back({"T", pick({"nmn", "cnm", "nnc"})});
    if (chance(20)) arrays_.push_back({"F", pick({"nm", "nn"}), true});
    inputs_ = {{"P", pick({"nn", "nm"})}, {"q", pick({"n", "m"})}};
    std::string signature = "void nest(int n, int m, int steps, " + type_ + " out[2]";
    for (const Array& array : arrays_) signature += ", " + declaration(array);
    for (const Array& array : inputs_) signature += ", const " + declaration(array);
    line(signature + ") {");
    line(type_ + " r = 1, s = 2;");
    scalars_ = {"r", "s"};
    for (budget_ = 1 + below(5); budget_ > 0;) chance(85) ? loop([&] { block(); }) : statement();
    if (chance(60)) line("out[0] = r;");
    if (chance(60)) line("out[1] = s;");
    line("}");
    calls = {fmt::format("n={} m={} steps={}", 5 + below(6), 4 + below(6), 2 + below(2))};
    calls.push_back(fmt::format("n={} m={} steps={}", below(4), below(5), below(3)));
  }

  std::string text;
  std::vector<std::string> calls;  ///< lines of arguments
  FloatMode mode = FloatMode::strict;

 private:
  /// Each dimension and counter has a kind: 'n' or 'm' for that size, 's' for their sum, 'c' for a short constant
  /// range, and 't' for time, which only a 'c' dimension follows. An extent is its size plus 2.
  struct Array {
    std::string name;
    std::string kinds;
    bool is_flat = false;
  };
  struct Counter {
    std::string name;
    char kind = 'n';
  };

  int below(std::size_t count) { return static_cast<int>(random_() % count); }
  bool chance(int percent) { return below(100) < percent; }
  std::string pick(const std::vector<std::string>& choices) { return choices[below(choices.size())]; }
  std::string fresh(const std::string& stem) { return stem + std::to_string(names_++); }

  void line(const std::string& code) {
    indent_ -= code.starts_with('}') ? 2 : 0;
    text += std::string(indent_, ' ') + code + "\n";
    indent_ += code.ends_with('{') ? 2 : 0;
  }

  static std::string extent(char kind) {
    return kind == 'c' ? "3" : kind == 's' ? "n + m + 2" : std::string(1, kind) + " + 2";
  }

  [[nodiscard]] std::string declaration(const Array& array) const {
    if (array.is_flat)
      return fmt::format("{} {}[({}) * ({})]", type_, array.name, extent(array.kinds[0]), extent(array.kinds[1]));
    std::string code = type_ + " " + array.name;
    for (const char kind : array.kinds) code += "[" + extent(kind) + "]";
    return code;
  }

  /// An open counter of the kind, if possible one that is not `taken`; "" if there is none.
  std::string counter(char kind, const std::string& taken = "") {
    std::vector<std::string> names;
    for (const Counter& each : counters_) {
      if (each.kind == kind) names.insert(names.end(), taken.find(each.name) == std::string::npos ? 8 : 1, each.name);
    }
    return names.empty() ? "" : pick(names);
  }

  std::string subscript(char kind, const std::string& taken) {
    if (kind == 's') {
      const std::string first = counter('n');
      const std::string second = counter('m');
      return first.empty() || second.empty() ? subscript(second.empty() ? 'n' : 'm', taken) : first + " + " + second;
    }
    const std::string name = counter(kind, taken);
    if (kind == 'c')
      return !name.empty() ? name : counter('t').empty() ? pick({"0", "2"}) : pick({"t % 2", "(t + 1) % 2"});
    if (name.empty() || chance(4)) return pick({"0", "1", std::string(1, kind)});
    if (chance(88)) return name + pick({"", " + 1", " + 1", " + 1", " + 2"});
    return fmt::format(
        fmt::runtime(pick({"{1} - {0}", "{0} / 2", "({0} + 1) % {1}", "({0} == 0 ? {1} : {0} - 1)", "{0} + {2}"})),
        name, kind, counter('c').empty() ? "0" : counter('c'));
  }

  std::string element(const std::vector<Array>& among) {
    const Array& array = among[below(among.size())];
    std::string subscripts;
    if (array.is_flat) {
      subscripts = subscript(array.kinds[0], "");
      return fmt::format("{}[({}) * ({}) + {}]", array.name, subscripts, extent(array.kinds[1]),
                         subscript(array.kinds[1], subscripts));
    }
    for (const char kind : array.kinds) subscripts += "[" + subscript(kind, subscripts) + "]";
    return array.name + subscripts;
  }

  std::string operand() {
    if (chance(15)) return pick(scalars_);
    if (chance(5) && !counters_.empty()) return counters_[below(counters_.size())].name;
    return element(chance(25) ? inputs_ : arrays_);
  }

  std::string term() {
    std::string code = operand();
    if (chance(30)) return code + " * " + (is_floating_ ? element(inputs_) : operand());
    if (chance(6)) return fmt::format("({} ? {} : 1)", affine_condition(), code);
    return chance(25) ? code + (is_floating_ ? " / 4" : " * 3") : code;
  }

  std::string value() {
    std::string code = term();
    while (chance(40)) code += (is_exact_ && chance(30) ? " - " : " + ") + term();
    return code;
  }

  std::string affine_condition() {
    if (counters_.empty()) return pick({"n > m", "steps > 1"});
    const std::string first = counters_[below(counters_.size())].name;
    const std::string second = counters_[below(counters_.size())].name;
    return fmt::format(fmt::runtime(pick({"{0} > 0", "{0} < n - 1", "{0} % 2 == 0", "{0} != {1} + 1", "{0} + {1} < m",
                                          "{0} == 1", "2 * {0} >= n"})),
                       first, second);
  }

  void assignment() {
    --budget_;
    const std::string target = chance(20) ? pick(scalars_) : element(arrays_);
    const std::string right = value();
    if (is_exact_ && chance(10)) {
      line(fmt::format(fmt::runtime(pick({"if ({1} < {0}) {0} = {1};", "{0} = {0} > {1} ? {0} : {1};"})), target,
                       "(" + type_ + ")(" + right + ")"));
    } else {
      const std::string special = !is_exact_ ? "+=" : is_floating_ ? "-=" : pick({"-=", "^=", "|=", "*="});
      line(target + " " + pick({"=", "=", "+=", "+=", special}) + " " + right + ";");
    }
  }

  std::string loop_header(const std::string& name, char kind) {
    if (kind == 't') return "int t = 0; t < steps; t++";
    if (kind == 'c') return fmt::format("int {0} = 0; {0} < 3; {0}++", name);
    std::vector<std::string> forms(6, "int {0} = 0; {0} < {1}; {0}++");
    forms.insert(forms.end(), {"int {0} = 1; {0} < {1} - 1; ++{0}", "int {0} = {1} - 1; {0} >= 0; {0}--",
                               "long {0} = {1} - 1; {0} > 0; {0} -= 2", "int {0} = 1; {0} < {1}; {0} += 3"});
    const std::string outer = counter(kind);
    if (!outer.empty()) {
      forms.insert(forms.end(), {"int {0} = 0; {0} <= {2}; {0}++", "int {0} = {2} + 1; {0} < {1}; {0}++",
                                 "int {0} = {2} - 1; {0} >= 0; {0}--", "int {0} = {2} % 2; {0} < {1}; {0} += 2",
                                 "int {0} = {2}; {0} < {2} + 3 && {0} < {1}; {0}++"});
    }
    return fmt::format(fmt::runtime(pick(forms)), name, kind, outer);
  }

  void loop(const std::function<void()>& body) {
    const char kind = counters_.empty() && chance(30) ? 't' : chance(8) ? 'c' : chance(70) ? 'n' : 'm';
    const std::string name = kind == 't' ? "t" : fresh("i");
    line("for (" + loop_header(name, kind) + ") {");
    counters_.push_back({name, kind});
    if (chance(4)) line("if (" + affine_condition() + ") continue;");
    body();
    counters_.pop_back();
    line("}");
  }

  /// A scalar or a row that belongs to the block.
  void temporary() {
    const std::string name = fresh("w");
    if (chance(30)) {
      const Array row{name, pick({"n", "c"})};
      line(fmt::format("{}; for (int e = 0; e < {}; e++) {}[e] = e + {};", declaration(row), extent(row.kinds[0]), name,
                       term()));
      arrays_.insert(arrays_.end(), 3, row);
      return;
    }
    const std::string cell = element(arrays_);
    line(fmt::format("{} {} = {};", type_, name, pick({"0", cell, term()})));
    if (chance(60)) {
      loop([&] { line(name + " += " + value() + ";"); });
      line(fmt::format("{} = {}{};", cell, name, pick({"", " / 2"})));
      --budget_;
    }
    scalars_.insert(scalars_.end(), 3, name);
  }

  void statement() {
    if (chance(counters_.size() < 2 ? 55 : counters_.size() < 3 ? 25 : 0)) return loop([&] { block(); });
    if (!chance(14)) return assignment();
    const std::string data = operand() + " < ";
    line("if (" + (is_exact_ && chance(40) ? data + operand() : affine_condition()) + ") {");
    block();
    if (chance(30)) {
      line("} else {");
      block();
    }
    line("}");
  }

  void block() {
    const std::size_t arrays = arrays_.size();
    const std::size_t scalars = scalars_.size();
    if (chance(20) && budget_ > 0) temporary();
    do {
      statement();
    } while (budget_ > 0 && chance(45));
    arrays_.resize(arrays);
    scalars_.resize(scalars);
  }

  std::mt19937_64 random_;
  std::string type_;
  bool is_floating_ = false;
  bool is_exact_ = true;
  std::vector<Array> arrays_;
  std::vector<Array> inputs_;
  std::vector<std::string> scalars_;
  std::vector<Counter> counters_;
  int budget_ = 0;  ///< of assignments
  int names_ = 0;
  int indent_ = 0;
};

/// The first seed and the one after the last. LOOPCAST_SEEDS overrules them, as in "1000-4000".
inline std::pair<std::uint64_t, std::uint64_t> seeds_to_run(std::uint64_t first, std::uint64_t count) {
  const char* setting = std::getenv("LOOPCAST_SEEDS");
  if (setting == nullptr) return {first, first + count};
  const std::string range = setting;
  const std::size_t dash = range.find('-');
  return {std::stoull(range), dash == std::string::npos ? std::stoull(range) + 1 : std::stoull(range.substr(dash + 1))};
}

/// Deletes lines and blocks for as long as `still_fails` holds. It must be false for a text that does not compile.
inline std::string reduced(std::string text, const std::function<bool(const std::string&)>& still_fails) {
  for (std::size_t length = 0; length != text.size();) {
    length = text.size();
    for (std::size_t start = text.find('\n') + 1; start < text.size();) {
      const std::size_t next = text.find('\n', start) + 1;
      std::size_t end = next;
      for (int open = text[next - 2] == '{' ? 1 : 0; open > 0 && end < text.size(); ++end) {
        open += text[end] == '{' ? 1 : text[end] == '}' ? -1 : 0;
      }
      if (end > next) end = text.find('\n', end - 1) + 1;
      const std::string shorter = text.substr(0, start) + text.substr(end);
      if (still_fails(shorter)) {
        text = shorter;
      } else {
        start = next;
      }
    }
  }
  return text;
}

/// The problem that `check` finds in a nest, then the reduced nest; empty if there is no problem.
inline std::string reduced_failure(const std::string& text,
                                   const std::function<std::string(const std::string&)>& check) {
  std::string last;
  const auto fails = [&](const std::string& candidate) {
    std::string problem;
    try {
      problem = check(candidate);
    } catch (const Refusal& refusal) {
      if (candidate == text) problem = refusal.what();
    } catch (const std::exception& error) {
      problem = error.what();
    }
    if (!problem.empty()) last = problem;
    return !problem.empty();
  };
  if (!fails(text)) return "";
  const std::string shortest = reduced(text, fails);
  return last + "\n" + shortest;
}

}  // namespace loopcast::testing
