#pragma once
#include <cmath>

#define __GLOBAL(name) using std::name;
__UNARY_FUNCTIONS(__GLOBAL)
__BINARY_FUNCTIONS(__GLOBAL)
__TESTS(__GLOBAL)
using std::abs, std::fma, std::ldexp, std::scalbn;
