#include "mapper/frontend/clang/standard_headers.hpp"

#include <fmt/format.h>

#include <set>
#include <sstream>
#include <vector>

#include "support/lasting.hpp"

namespace loopcast::frontend {
namespace {

std::vector<std::string> words_of(const char* text) {
  std::istringstream in(text);
  std::vector<std::string> words;
  for (std::string word; in >> word;) words.push_back(word);
  return words;
}

/// Functions of <math.h> with one signature, in which {0} is the floating type and {1} the name.
struct Family {
  const char* declaration;
  const char* names;
};

constexpr Family math_families[] = {
    {"{0} {1}({0});\n",
     "acos acosh asin asinh atan atanh cbrt ceil cos cosh erf erfc exp exp2 expm1 fabs floor lgamma log log10 log1p "
     "log2 logb nearbyint rint round sin sinh sqrt tan tanh tgamma trunc"},
    {"{0} {1}({0}, {0});\n", "atan2 copysign fdim fmax fmin fmod hypot nextafter pow remainder"},
    {"{0} {1}({0}, {0}, {0});\n", "fma"},
    {"{0} {1}({0}, int);\n", "ldexp scalbn"},
    {"int {1}({0});\n", "ilogb"},
    {"long {1}({0});\n", "lrint lround"},
    {"long long {1}({0});\n", "llrint llround"},
};

std::string math_header() {
  std::string text = R"(
typedef float float_t;
typedef double double_t;
#define INFINITY (__builtin_inff())
#define NAN (__builtin_nanf(""))
#define HUGE_VAL (__builtin_huge_val())
#define HUGE_VALF (__builtin_huge_valf())
#define HUGE_VALL (__builtin_huge_vall())
#define FP_NAN 0
#define FP_INFINITE 1
#define FP_ZERO 2
#define FP_SUBNORMAL 3
#define FP_NORMAL 4
#ifdef __x86_64__
#define FP_ILOGB0 (-__INT_MAX__ - 1)
#define FP_ILOGBNAN (-__INT_MAX__ - 1)
#else
#define FP_ILOGB0 (-__INT_MAX__)
#define FP_ILOGBNAN __INT_MAX__
#endif
#define MATH_ERRNO 1
#define MATH_ERREXCEPT 2
#define math_errhandling (MATH_ERRNO | MATH_ERREXCEPT)
#define fpclassify(x) __builtin_fpclassify(FP_NAN, FP_INFINITE, FP_NORMAL, FP_SUBNORMAL, FP_ZERO, x)
#define isinf(x) __builtin_isinf_sign(x)
#define M_E 2.7182818284590452354
#define M_LOG2E 1.4426950408889634074
#define M_LOG10E 0.43429448190325182765
#define M_LN2 0.69314718055994530942
#define M_LN10 2.30258509299404568402
#define M_PI 3.14159265358979323846
#define M_PI_2 1.57079632679489661923
#define M_PI_4 0.78539816339744830962
#define M_1_PI 0.31830988618379067154
#define M_2_PI 0.63661977236758134308
#define M_2_SQRTPI 1.12837916709551257390
#define M_SQRT2 1.41421356237309504880
#define M_SQRT1_2 0.70710678118654752440
)";
  for (const std::string& name : words_of("isfinite isnan isnormal signbit"))
    text += fmt::format("#define {0}(x) __builtin_{0}(x)\n", name);
  for (const std::string& name : words_of("isgreater isgreaterequal isless islessequal islessgreater isunordered"))
    text += fmt::format("#define {0}(x, y) __builtin_{0}(x, y)\n", name);
  for (const Family& family : math_families) {
    for (const std::string& name : words_of(family.names)) {
      text += fmt::format(fmt::runtime(family.declaration), "double", name);
      text += fmt::format(fmt::runtime(family.declaration), "float", name + "f");
    }
  }
  return text;
}

/// The integer types of <stdint.h> come in pairs, such as `int_fast8_t` and `uint_fast8_t`.
struct IntegerPair {
  std::string name;     ///< as in "_fast8"
  std::string in_case;  ///< as in "_FAST8"
  std::string like;     ///< the compiler's name for its type, as in "8" for `__INT8_TYPE__`
};

std::vector<IntegerPair> integer_pairs() {
  std::vector<IntegerPair> pairs = {{"ptr", "PTR", "PTR"}, {"max", "MAX", "MAX"}};
  for (const std::string& bits : words_of("8 16 32 64")) {
    pairs.push_back({bits, bits, bits});
    pairs.push_back({"_least" + bits, "_LEAST" + bits, bits});
    // The C library, not the compiler, chooses the fast types. These are glibc's.
    pairs.push_back({"_fast" + bits, "_FAST" + bits, bits == "8" ? bits : "PTR"});
  }
  return pairs;
}

std::string stdint_header() {
  std::string text = R"(
#define SIZE_MAX __SIZE_MAX__
#define PTRDIFF_MAX __PTRDIFF_MAX__
#define PTRDIFF_MIN (-__PTRDIFF_MAX__ - 1)
#define SIG_ATOMIC_MAX __INT_MAX__
#define SIG_ATOMIC_MIN (-__INT_MAX__ - 1)
#define WCHAR_MAX __WCHAR_MAX__
#ifdef __WCHAR_UNSIGNED__
#define WCHAR_MIN 0U
#else
#define WCHAR_MIN (-__WCHAR_MAX__ - 1)
#endif
#define WINT_MAX __UINT32_MAX__
#define WINT_MIN 0U
#define __JOIN_NOW(value, suffix) value##suffix
#define __JOIN(value, suffix) __JOIN_NOW(value, suffix)
)";
  for (const IntegerPair& pair : integer_pairs()) {
    text += fmt::format(R"(
typedef __INT{2}_TYPE__ int{0}_t;
typedef __UINT{2}_TYPE__ uint{0}_t;
#define INT{1}_MAX __INT{2}_MAX__
#define INT{1}_MIN (-__INT{2}_MAX__ - 1)
#define UINT{1}_MAX __UINT{2}_MAX__
)",
                        pair.name, pair.in_case, pair.like);
  }
  for (const std::string& type : words_of("INT8 INT16 INT32 INT64 INTMAX UINT8 UINT16 UINT32 UINT64 UINTMAX"))
    text += fmt::format("#define {0}_C(value) __JOIN(value, __{0}_C_SUFFIX__)\n", type);
  return text;
}

std::string inttypes_header() {
  std::string text = "#include <stdint.h>\n";
  for (const IntegerPair& pair : integer_pairs()) {
    const std::string name = pair.in_case.substr(pair.in_case.starts_with('_') ? 1 : 0);
    const bool is_short = pair.like == "8" || pair.like == "16";
    for (const char letter : std::string("diouxX")) {
      const std::string format =
          fmt::format("__{}INT{}_FMT{}__", letter == 'd' || letter == 'i' ? "" : "U", pair.like, letter);
      text += fmt::format("#define PRI{}{} {}\n", letter, name, is_short ? fmt::format("\"{}\"", letter) : format);
      if (letter != 'X') text += fmt::format("#define SCN{}{} {}\n", letter, name, format);
    }
  }
  return text;
}

std::string float_header() {
  std::string text = R"(
#define FLT_RADIX __FLT_RADIX__
#define FLT_ROUNDS 1
#define FLT_EVAL_METHOD __FLT_EVAL_METHOD__
#define DECIMAL_DIG __DECIMAL_DIG__
)";
  for (const std::string& type : words_of("FLT DBL LDBL")) {
    for (const std::string& name :
         words_of("MAX MIN EPSILON DIG DECIMAL_DIG MANT_DIG MAX_EXP MIN_EXP MAX_10_EXP MIN_10_EXP"))
      text += fmt::format("#define {0}_{1} __{0}_{1}__\n", type, name);
    text += fmt::format("#define {0}_TRUE_MIN __{0}_DENORM_MIN__\n#define {0}_HAS_SUBNORM __{0}_HAS_DENORM__\n", type);
  }
  return text;
}

constexpr const char* limits_header = R"(
#define CHAR_BIT __CHAR_BIT__
#define MB_LEN_MAX 16
#define SCHAR_MAX __SCHAR_MAX__
#define SCHAR_MIN (-SCHAR_MAX - 1)
#define UCHAR_MAX (SCHAR_MAX * 2 + 1)
#ifdef __CHAR_UNSIGNED__
#define CHAR_MIN 0
#define CHAR_MAX UCHAR_MAX
#else
#define CHAR_MIN SCHAR_MIN
#define CHAR_MAX SCHAR_MAX
#endif
#define SHRT_MAX __SHRT_MAX__
#define SHRT_MIN (-SHRT_MAX - 1)
#define USHRT_MAX (SHRT_MAX * 2 + 1)
#define INT_MAX __INT_MAX__
#define INT_MIN (-INT_MAX - 1)
#define UINT_MAX (INT_MAX * 2U + 1U)
#define LONG_MAX __LONG_MAX__
#define LONG_MIN (-LONG_MAX - 1L)
#define ULONG_MAX (LONG_MAX * 2UL + 1UL)
#define LLONG_MAX __LONG_LONG_MAX__
#define LLONG_MIN (-LLONG_MAX - 1LL)
#define ULLONG_MAX (LLONG_MAX * 2ULL + 1ULL)
)";

constexpr const char* stdalign_header = R"(
#define alignas _Alignas
#define alignof _Alignof
#define __alignas_is_defined 1
#define __alignof_is_defined 1
)";

constexpr const char* stdbool_header = R"(
#define bool _Bool
#define true 1
#define false 0
#define __bool_true_false_are_defined 1
)";

constexpr const char* stddef_header = R"(
typedef __SIZE_TYPE__ size_t;
typedef __PTRDIFF_TYPE__ ptrdiff_t;
typedef __WCHAR_TYPE__ wchar_t;
#define NULL ((void*)0)
#define offsetof(type, member) __builtin_offsetof(type, member)
)";

/// With the functions that nests most often call by mistake, so that the refusal can name the true cause.
constexpr const char* stdlib_header = R"(
#include <stddef.h>
int abs(int);
long labs(long);
long long llabs(long long);
int rand(void);
void* malloc(size_t);
void* calloc(size_t, size_t);
void free(void*);
size_t __ctype_get_mb_cur_max(void);
#define MB_CUR_MAX (__ctype_get_mb_cur_max())
#define RAND_MAX 2147483647
#define EXIT_SUCCESS 0
#define EXIT_FAILURE 1
)";

}  // namespace

const std::map<std::string, std::string>& standard_headers() {
  static const auto& headers = lasting([] {
    std::map<std::string, std::string> texts = {
        {"float.h", float_header()}, {"inttypes.h", inttypes_header()}, {"limits.h", limits_header},
        {"math.h", math_header()},   {"stdalign.h", stdalign_header},   {"stdbool.h", stdbool_header},
        {"stddef.h", stddef_header}, {"stdint.h", stdint_header()},     {"stdlib.h", stdlib_header},
    };
    for (auto& [name, text] : texts) text = "#pragma once\n" + text;
    return texts;
  }());
  return headers;
}

bool is_pure_library_function(const std::string& name) {
  static const auto& names = lasting([] {
    std::set<std::string> all = {"abs", "labs", "llabs"};
    for (const Family& family : math_families) {
      for (const std::string& word : words_of(family.names)) all.insert({word, word + "f"});
    }
    return all;
  }());
  return names.contains(name);
}

}  // namespace loopcast::frontend
