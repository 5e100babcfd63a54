#pragma once

// Seeded random nests. Each is free of undefined behaviour at all sizes from 0 up, and has one statement or brace on
// each line, so that a failure can be reduced by deleting lines.

#include <fmt/format.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <functional>
#include <random>
#include <string>
#include <vector>

#include "support/type.hpp"

namespace loopcast::testing {

class RandomNest {
 public:
  /// Unsigned arithmetic is exact in any order, and so is floating arithmetic in strict mode. In relaxed mode a
  /// floating nest has only positive terms and no condition on data, so rounding stays small.
  ///
  /// Some nests are plain, so that they keep the shapes for which kernels are tuned. The others draw on the whole
  /// language: floating parameters, <math.h>, side effects within arguments, helpers, pointers, mixed types, and the
  /// habits of real codes: running indices, neighbours that data picks, searches, and scratch under masks.
  explicit RandomNest(std::uint64_t seed) : random_(seed) {
    type_ = pick({"unsigned", "unsigned", "unsigned long", "unsigned char", "double", "double", "double", "float"});
    richness_ = chance(35) ? 0 : 1 + below(2);
    is_floating_ = type_ == "double" || type_ == "float";
    mode = type_ == "float" || chance(40) ? FloatMode::strict : FloatMode::relaxed;
    is_exact_ = !is_floating_ || mode == FloatMode::strict;
    arrays_ = {{"A", "nn"}, {"B", pick({"nn", "nm", "mn"})}, {"x", "n"}, {"y", pick({"n", "m", "s"})}};
    if (chance(25)) arrays_.push_back({"T", pick({"nmn", "cnm", "nnc"})});
    if (chance(20)) arrays_.push_back({"F", pick({"nm", "nn"}), true});
    inputs_ = {{"P", pick({"nn", "nm"})}, {"q", pick({"n", "m"})}};
    if (richness_ > 0) write_helpers();
    std::string signature =
        "void nest(int n, int m, int steps, double end, float part, double wind, " + type_ + " out[2]";
    if (richness_ > 0) signature += ", const short K[n + 2], const _Bool M[m + 2]";
    for (const Array& array : arrays_) signature += ", " + declaration(array);
    for (const Array& array : inputs_) signature += ", const " + declaration(array);
    line(signature + ") {");
    line(type_ + " r = 1, s = 2;");
    scalars_ = {"r", "s"};
    if (richness_ > 0) line("const int cut = part * n;");
    for (budget_ = 1 + below(5); budget_ > 0;) {
      if (rich_chance(15)) {
        chance(70) ? habit() : loop([&] { habit(); });
      } else if (chance(15)) {
        inputs_[0].kinds == "nn" ? product() : sweeps();
      } else {
        chance(85) ? loop([&] { block(); }) : statement();
      }
    }
    if (chance(60)) line("out[0] = r;");
    if (chance(60)) line("out[1] = s;");
    line("}");
    calls = {call(5, 6, 2, 2), call(0, 4, 0, 3)};
    medium_call = call(12, 40, 1, 5);
    large_call = deepest_ <= 2 ? call(300, 500, 4, 20) : deepest_ == 3 ? call(100, 120, 1, 3) : call(40, 25, 1, 2);
  }

  std::string text;
  std::vector<std::string> calls;  ///< lines of arguments: a small one, and one at the edge
  std::string medium_call;         ///< fills vectors
  std::string large_call;          ///< fills register tiles and the first caches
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
  bool rich_chance(int percent) { return chance(percent * richness_); }
  std::string fresh(const std::string& stem) { return stem + std::to_string(names_++); }

  void line(const std::string& code) {
    indent_ -= code.starts_with('}') ? 2 : 0;
    text += std::string(indent_, ' ') + code + "\n";
    indent_ += code.ends_with('{') ? 2 : 0;
  }

  /// Each range is its least value and a count. One draw to a statement, as C++ leaves the order of arguments open.
  std::string call(int least_size, int sizes, int least_steps, int step_counts) {
    std::string words = fmt::format("n={}", least_size + below(sizes));
    words += fmt::format(" m={}", least_size + below(sizes));
    const int steps = least_steps + below(step_counts);
    words += fmt::format(" steps={} end={} part={}", steps, (steps + 0.5) / 4, below(9) / 8.0);
    return words + " wind=" + pick({"-1.5", "0", "0.75"});
  }

  void write_helpers() {
    line("#include <math.h>");
    line("#include <stdlib.h>");
    for (const char* helper :
         {"static {0} larger({0} a, {0} b) {{ return a > b ? a : b; }}",
          "static {0} mean({0} a, {0} b) {{ {0} half = a / 2; b /= 2; return half + b; }}",
          "static {0} pair(const {0} *p) {{ {0} sum = 0; for (int k = 0; k < 2; k++) sum += p[k]; "
          "return sum; }}",
          "static int clamp(int i, int last) {{ if (i < 0) return 0; return i > last ? last : i; }}"})
      line(fmt::format(fmt::runtime(helper), type_));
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
    if (kind == 'n' && rich_chance(2)) return pick({"cut", "(int)(part * n) + 1", "lround(part)"});
    if (!name.empty() && rich_chance(3)) {
      return fmt::format(fmt::runtime(pick({"(wind > 0 ? {0} : {0} + 2)", "{0} + (int)(2 * part)", "{0} + !wind",
                                            "clamp((int){0} - 1, {1})", "abs((int){0} - 1)"})),
                         name, kind);
    }
    if (!name.empty() && rich_chance(2)) return fmt::format("({0} ? {1} : {1} + 2)", data_condition(), name);
    if (name.empty() || chance(4)) return pick({"0", "1", std::string(1, kind)});
    if (chance(88)) return name + pick({"", " + 1", " + 1", " + 1", " + 2"});
    return fmt::format(
        fmt::runtime(pick({"{1} - {0}", "{0} / 2", "({0} + 1) % {1}", "({0} == 0 ? {1} : {0} - 1)", "{0} + {2}"})),
        name, kind, counter('c').empty() ? "0" : counter('c'));
  }

  /// On an input, so that rounding cannot change it.
  std::string data_condition() {
    const std::string along = counter(inputs_[1].kinds[0]);
    return fmt::format("q[{}] < {}", along.empty() ? "1" : along, is_floating_ ? "1.1" : "60");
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

  /// {0} is any operand, and {1} an input, which is finite and positive. The sign of a NaN never matters.
  std::string rich_term() {
    std::vector<std::string> forms{"mean({0}, {1})", "pair(&q[{2}])", "K[{3}]", "(M[{4}] ? {0} : {1})", "(_Bool){1}"};
    if (is_exact_) forms.insert(forms.end(), {"larger({0}, {1})", "(signed char)(K[{3}] * 5)", "({0} < {1})"});
    if (is_floating_) {
      forms.insert(forms.end(),
                   {"part * {0}", "sqrt({0})", "fmax({0}, {1})", "fabs({0})", "pow({0}, 0.5)", "pow({1}, 2)",
                    "pow(8, {1})", "hypot({0}, {1})", "tanh({0})", "exp(-{1})", "(int)(10 * {1})"});
    } else {
      forms.insert(forms.end(), {"(unsigned)sqrt({1})", "(unsigned)lround({1} * part)", "abs((int){1} - 50)",
                                 "({0} >> 3)", "{0} % (1 + {1})", "(unsigned short){0}"});
    }
    if (is_floating_ && is_exact_) {
      forms.insert(forms.end(), {"sinf({0})", "log({0})", "(float){0}", "fmin({0}, wind)", "floor({0})", "round({0})",
                                 "fmod({0}, {1})", "pow(2, {0})", "isfinite({0})", "copysign({0}, wind)", "cbrt({0})"});
    }
    const std::string form = pick(forms);
    const std::string any = operand();
    const std::string input = element(inputs_);
    const auto index = [&](char kind) { return counter(kind).empty() ? "0" : counter(kind); };
    const std::string along_q = index(inputs_[1].kinds[0]);
    const std::string along_n = index('n');
    return fmt::format(fmt::runtime(form), any, input, along_q, along_n, index('m'));
  }

  std::string term() {
    if (rich_chance(12)) return rich_term();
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
    if (rich_chance(10)) return pick({"wind > 0", "part", "end < 0.7 && wind != 0", "cut > 2"});
    if (counters_.empty()) return pick({"n > m", "steps > 1"});
    const std::string first = counters_[below(counters_.size())].name;
    const std::string second = counters_[below(counters_.size())].name;
    return fmt::format(fmt::runtime(pick({"{0} > 0", "{0} < n - 1", "{0} % 2 == 0", "{0} != {1} + 1", "{0} + {1} < m",
                                          "{0} == 1", "2 * {0} >= n"})),
                       first, second);
  }

  void assignment() { assignment_to(chance(20) ? pick(scalars_) : element(arrays_)); }

  void assignment_to(const std::string& target) {
    --budget_;
    const std::string right = value();
    if (rich_chance(7)) {
      // The assignment stands within an argument, and must happen once.
      std::vector<std::string> forms{"s = mean({0} += {1}, 2);", "s = isnan((double)({0} += {1}));",
                                     "if (isfinite((double)({0} += {1}))) s += 1;", "s = !isinf((double){0}++);"};
      if (is_floating_) forms.insert(forms.end(), {"s = fabs({0} = {1});", "s = isunordered({0} += {1}, wind);"});
      line(fmt::format(fmt::runtime(pick(forms)), target == "s" ? "r" : target, right));
    } else if (is_exact_ && chance(10)) {
      line(fmt::format(fmt::runtime(pick({"if ({1} < {0}) {0} = {1};", "{0} = {0} > {1} ? {0} : {1};"})), target,
                       "(" + type_ + ")(" + right + ")"));
    } else {
      const std::string special = !is_exact_ ? "+=" : is_floating_ ? "-=" : pick({"-=", "^=", "|=", "*="});
      line(target + " " + pick({"=", "=", "+=", "+=", special}) + " " + right + ";");
    }
  }

  std::string loop_header(const std::string& name, char kind) {
    if (kind == 't') {
      const std::string steps = rich_chance(30) ? pick({"(int)(end / 0.25)", "lrint(floor(4 * end))"}) : "steps";
      return "int t = 0; t < " + steps + "; t++";
    }
    if (kind == 'c') return fmt::format("int {0} = 0; {0} < 3; {0}++", name);
    std::vector<std::string> forms(6, "int {0} = 0; {0} < {1}; {0}++");
    forms.insert(forms.end(), {"int {0} = 1; {0} < {1} - 1; ++{0}", "int {0} = {1} - 1; {0} >= 0; {0}--",
                               "long {0} = {1} - 1; {0} > 0; {0} -= 2", "int {0} = 1; {0} < {1}; {0} += 3"});
    if (rich_chance(10)) {
      forms = {"unsigned {0} = 0; {0} < {1}; {0}++", "size_t {0} = {1}; {0}-- > 0;", "short {0} = 0; {0} < {1}; {0}++",
               "int {0} = 0; {0} < (int)(part * {1}); {0}++", "int {0} = ceilf(part * 3); {0} < {1}; {0}++"};
    }
    const std::string outer = counter(kind);
    if (!outer.empty()) {
      forms.insert(forms.end(), {"int {0} = 0; {0} <= {2}; {0}++", "int {0} = {2} + 1; {0} < {1}; {0}++",
                                 "int {0} = {2} - 1; {0} >= 0; {0}--", "int {0} = {2} % 2; {0} < {1}; {0} += 2",
                                 "int {0} = {2}; {0} < {2} + 3 && {0} < {1}; {0}++"});
    }
    return fmt::format(fmt::runtime(pick(forms)), name, kind, outer);
  }

  void loop(const std::function<void()>& body) {
    loop_of(counters_.empty() && chance(30) ? 't' : chance(8) ? 'c' : chance(70) ? 'n' : 'm', body);
  }

  void loop_of(char kind, const std::function<void()>& body) {
    const std::string name = kind == 't' ? "t" : fresh("i");
    line("for (" + loop_header(name, kind) + ") {");
    counters_.push_back({name, kind});
    const auto is_long = [](const Counter& each) { return each.kind == 'n' || each.kind == 'm'; };
    deepest_ = std::max(deepest_, static_cast<int>(std::ranges::count_if(counters_, is_long)));
    if (chance(4)) line("if (" + affine_condition() + ") continue;");
    body();
    counters_.pop_back();
    line("}");
  }

  /// The innermost counters, in a random order.
  std::vector<std::string> shuffled_counters(std::size_t count) {
    std::vector<std::string> names;
    for (std::size_t at = counters_.size() - count; at < counters_.size(); ++at)
      names.insert(names.begin() + below(names.size() + 1), counters_[at].name);
    return names;
  }

  /// A product of two matrices, in any order of loops, and with any bounds.
  void product() {
    --budget_;
    const auto update = [&] {
      const std::vector<std::string> index = shuffled_counters(3);
      const std::string form =
          pick({"A[{0}][{1}] += P[{0}][{2}] * {3}[{2}][{1}];", "A[{0}][{1}] += P[{2}][{0}] * {3}[{1}][{2}] * 3;"});
      line(fmt::format(fmt::runtime(form), index[0], index[1], index[2], arrays_[1].kinds == "nn" ? "B" : "P"));
    };
    loop_of('n', [&] { loop_of('n', [&] { loop_of('n', update); }); });
  }

  /// Sweeps over matrices within a time loop.
  void sweeps() {
    const auto sweep = [&] { loop_of('n', [&] { loop_of('n', [&] { assignment_to(element({arrays_[0]})); }); }); };
    loop_of('t', [&] {
      do {
        sweep();
      } while (chance(40));
    });
  }

  /// Loops whose iterations only seem to depend on each other. {0} is a new name, {1} and {2} are values, {3} is an
  /// element, {4} a condition on data, {5} the type and {6} the innermost counter.
  void habit() {
    --budget_;
    using Parts = std::pair<std::string, std::string>;  // before the loops, and in them
    std::vector<Parts> forms{
        {"int {0} = 0;", "x[{0}++ % 2 + 1] += {1};"},
        {"int {0} = n + 1;", "{3} += x[{0}]; {0} = (int){6};"},
        {"{5} {0} = 3;", "{3} += {0}; {0} = {1};"},
        {"{5} {0}[2];", "if ({4}) {{ {0}[0] = {1}; {0}[1] = {2}; {3} = {0}[0] + {0}[1]; }}"},
        {"", "if ({4}) {{ for (int e = 0; e < 2; e++) out[e] = e + P[0][e] + {6}; {3} += out[0] * out[1] / 64; }}"},
        {"", "if ({4}) {{ out[1] = {1}; if (M[0]) out[0] = 1; {3} += out[1]; }}"}};
    if (is_exact_) {
      for (const char* search :
           {"if ({0} > r) {{ r = {0}; s = {6}; }}", "if ({4} && {0} <= r) r = {0}, s = {6};", "r = larger(r, {0});",
            "r = larger({0}, r);", "if (!({0} < r)) {{ s = {6}; r = {0}; }}"})
        forms.emplace_back("", std::string("const {5} {0} = {1}; ") + search);
    }
    const Parts form = forms[below(forms.size())];
    const std::string name = fresh("h");
    line("{");
    line(fmt::format(fmt::runtime(form.first), name, "", "", "", "", type_));
    const auto body = [&] {
      const std::string first = value();
      const std::string second = value();
      const std::string target = element(arrays_);
      line(fmt::format(fmt::runtime(form.second), name, first, second, target, data_condition(), type_,
                       counters_.back().name));
    };
    // An index that is stepped needs a loop without `continue`, and a plain count of its iterations.
    const auto plain_loop = [&](const std::function<void()>& inside) {
      counters_.push_back({fresh("i"), 'n'});
      line(fmt::format("for (int {0} = 0; {0} < n; {0}++) {{", counters_.back().name));
      deepest_ = std::max(deepest_, static_cast<int>(counters_.size()));
      inside();
      counters_.pop_back();
      line("}");
    };
    if (form.first.starts_with("int")) {
      plain_loop(body);
    } else {
      chance(50) ? loop_of('n', body) : loop_of('n', [&] { loop_of('m', body); });
    }
    line("}");
  }

  /// A pointer into an array, under a name of its own.
  void pointer() {
    const std::string name = fresh("p");
    const Array flat = *std::ranges::max_element(arrays_, {}, &Array::is_flat);
    if (flat.is_flat) {
      // The length of a row is the one at the typedef.
      line(fmt::format(
          "int {0}_length = {1}; typedef {2} {0}_row[{0}_length]; {0}_length = 1; {0}_row *{0} = ({0}_row *){3};", name,
          extent(flat.kinds[1]), type_, flat.name));
      arrays_.insert(arrays_.end(), 3, {name, flat.kinds});
      return;
    }
    const Array matrix = arrays_[below(2)];
    const std::string form =
        pick({"{0} *{1} = {2}[{3}];", "{0} *const {1} = &{2}[{3}][0];", "{0} *{1} = *({2} + ({3}));"});
    line(fmt::format(fmt::runtime(form), type_, name, matrix.name, subscript(matrix.kinds[0], "")));
    arrays_.insert(arrays_.end(), 3, {name, matrix.kinds.substr(1)});
  }

  /// A scalar or a row that belongs to the block.
  void temporary() {
    const std::string name = fresh("w");
    if (chance(30)) {
      const Array row{name, pick({"n", "c"})};
      const std::string length = extent(row.kinds[0]) + (rich_chance(25) ? " + (int)(4 * part)" : "");
      line(fmt::format("{0} {1}[{2}]; for (int e = 0; e < {2}; e++) {1}[e] = e + {3};", type_, name, length, term()));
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
    if (rich_chance(10)) pointer();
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
  int richness_ = 0;
  int deepest_ = 0;  ///< of the loops over sizes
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

}  // namespace loopcast::testing
