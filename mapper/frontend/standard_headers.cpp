#include "mapper/frontend/standard_headers.hpp"

#include <fmt/format.h>

#include <set>
#include <sstream>
#include <vector>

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
#define isnan(x) __builtin_isnan(x)
#define isinf(x) __builtin_isinf_sign(x)
#define isfinite(x) __builtin_isfinite(x)
#define signbit(x) __builtin_signbit(x)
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
  for (const Family& family : math_families) {
    for (const std::string& name : words_of(family.names)) {
      text += fmt::format(fmt::runtime(family.declaration), "double", name);
      text += fmt::format(fmt::runtime(family.declaration), "float", name + "f");
    }
  }
  return text;
}

std::string stdint_header() {
  std::string text = R"(
typedef __INTPTR_TYPE__ intptr_t;
typedef __UINTPTR_TYPE__ uintptr_t;
typedef __INTMAX_TYPE__ intmax_t;
typedef __UINTMAX_TYPE__ uintmax_t;
#define SIZE_MAX __SIZE_MAX__
#define PTRDIFF_MAX __PTRDIFF_MAX__
#define PTRDIFF_MIN (-__PTRDIFF_MAX__ - 1)
#define __JOIN_NOW(value, suffix) value##suffix
#define __JOIN(value, suffix) __JOIN_NOW(value, suffix)
)";
  for (const int bits : {8, 16, 32, 64}) {
    text += fmt::format(R"(
typedef __INT{0}_TYPE__ int{0}_t, int_least{0}_t;
typedef __UINT{0}_TYPE__ uint{0}_t, uint_least{0}_t;
#define INT{0}_MAX __INT{0}_MAX__
#define INT{0}_MIN (-__INT{0}_MAX__ - 1)
#define UINT{0}_MAX __UINT{0}_MAX__
#define INT{0}_C(value) __JOIN(value, __INT{0}_C_SUFFIX__)
#define UINT{0}_C(value) __JOIN(value, __UINT{0}_C_SUFFIX__)
)",
                        bits);
    // The C library, not the compiler, chooses the fast types. These are glibc's.
    text += fmt::format("typedef {1} int_fast{0}_t;\ntypedef unsigned {2} uint_fast{0}_t;\n", bits,
                        bits == 8 ? "signed char" : "long", bits == 8 ? "char" : "long");
  }
  return text;
}

std::string float_header() {
  std::string text = "#define FLT_RADIX __FLT_RADIX__\n";
  for (const std::string& name : words_of("MAX MIN EPSILON DIG MANT_DIG MAX_EXP MIN_EXP MAX_10_EXP MIN_10_EXP")) {
    text += fmt::format("#define FLT_{0} __FLT_{0}__\n#define DBL_{0} __DBL_{0}__\n", name);
  }
  return text + "#define FLT_TRUE_MIN __FLT_DENORM_MIN__\n#define DBL_TRUE_MIN __DBL_DENORM_MIN__\n";
}

constexpr const char* limits_header = R"(
#define CHAR_BIT __CHAR_BIT__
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

constexpr const char* stddef_header = R"(
typedef __SIZE_TYPE__ size_t;
typedef __PTRDIFF_TYPE__ ptrdiff_t;
#define NULL ((void*)0)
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
#define RAND_MAX 2147483647
)";

}  // namespace

const std::map<std::string, std::string>& standard_headers() {
  static const std::map<std::string, std::string> headers = [] {
    std::map<std::string, std::string> texts = {
        {"float.h", float_header()},
        {"inttypes.h", "#include <stdint.h>\n"},
        {"limits.h", limits_header},
        {"math.h", math_header()},
        {"stdalign.h", "#define alignas _Alignas\n#define alignof _Alignof\n"},
        {"stdbool.h", "#define bool _Bool\n#define true 1\n#define false 0\n"},
        {"stddef.h", stddef_header},
        {"stdint.h", stdint_header()},
        {"stdlib.h", stdlib_header},
    };
    for (auto& [name, text] : texts) text = "#pragma once\n" + text;
    return texts;
  }();
  return headers;
}

bool is_pure_library_function(const std::string& name) {
  static const std::set<std::string> names = [] {
    std::set<std::string> all = {"abs", "labs", "llabs"};
    for (const Family& family : math_families) {
      for (const std::string& word : words_of(family.names)) all.insert({word, word + "f"});
    }
    return all;
  }();
  return names.contains(name);
}

}  // namespace loopcast::frontend
