#include "runtime/storage/patch.hpp"
