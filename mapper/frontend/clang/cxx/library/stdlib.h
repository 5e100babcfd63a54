#include <__core>
using std::abs;
