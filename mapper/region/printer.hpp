#pragma once

// Writes a residual as C. Both kinds of kernel start from such text.

#include <map>
#include <set>
#include <string>

#include "mapper/region/residual.hpp"

namespace loopcast::control {

/// As C spells it without a header.
const char* c_type(Type type);

class Printer {
 public:
  /// Each name gets the prefix.
  Printer(const Residual& residual, std::string prefix) : residual_(residual), prefix_(std::move(prefix)) {}
  virtual ~Printer() = default;

  /// Without parentheses around the whole.
  std::string text(const Expr& expr);

 protected:
  virtual std::string element(int id) = 0;
  virtual std::string function(const Expr& call) = 0;
  virtual std::string divisor(const Expr& expr) { return operand(expr); }

  std::string operand(const Expr& expr);
  // A name is made when it is first asked for. None ends in an underscore.
  const std::string& input(int id) { return name_in(inputs_, id, residual_.inputs[id].name); }
  const std::string& cell(int id) { return name_in(cells_, id, residual_.cells[id].name); }
  const std::string& array(int id) { return name_in(arrays_, id, residual_.arrays[id].name); }
  std::string fresh(const std::string& wish);

  const Residual& residual_;
  std::map<int, std::string> inputs_;
  std::map<int, std::string> cells_;

 private:
  const std::string& name_in(std::map<int, std::string>& names, int id, const std::string& wish);

  std::string prefix_;
  std::map<int, std::string> arrays_;
  std::set<std::string> taken_;
  std::map<std::string, int> uses_;
};

}  // namespace loopcast::control
