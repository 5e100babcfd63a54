#include "jit/kernel.hpp"
