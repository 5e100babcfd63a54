#pragma once

// From Clang's tree to a routine. It notes each obstacle and goes on, so that one run can list them all.

#include <clang/AST/ASTContext.h>
#include <clang/AST/Expr.h>

#include <map>
#include <set>

#include "mapper/ir/routine.hpp"

namespace loopcast::control {

class Lowering {
 public:
  Lowering(clang::ASTContext& context, FloatMode mode) : context_(context), mode_(mode) {}

  /// Refuses a function that has obstacles.
  Routine run(const clang::FunctionDecl& entry);

 private:
  /// The size of a type: `bytes`, times each of its variable extents.
  struct Size {
    std::int64_t bytes = 1;
    std::vector<Node> extents{};
  };
  /// The parts of a complex value, which have no effects. A real operand of a mixed operation has only the first.
  struct Parts {
    Node real{};
    std::optional<Node> imaginary{};
  };
  using Prelude = std::vector<Node>;  ///< statements that must run before a value is used

  // types.cpp
  [[nodiscard]] SourcePlace place(clang::SourceLocation location) const;
  [[nodiscard]] SourcePlace place(const clang::Stmt* code) const { return place(code->getBeginLoc()); }
  [[nodiscard]] std::string spelling(const clang::Expr* code) const;
  Node obstacle(const SourcePlace& where, const std::string& cause, const std::string& remedy);
  [[nodiscard]] std::optional<Type> scalar_type(clang::QualType type) const;
  Type type_of(clang::QualType type, const SourcePlace& where);
  Type type_of(const clang::Expr* code) { return type_of(code->getType(), place(code)); }
  Type part_type(clang::QualType type, const SourcePlace& where);
  int record_of(clang::QualType type);
  void add_fields(clang::QualType type, const std::string& name, std::int64_t offset, Record& record);
  Size size_of_type(clang::QualType type);
  std::vector<std::optional<Node>> extents_of(clang::QualType type);
  void fix_extents(clang::QualType type, Prelude& prelude);
  [[nodiscard]] bool is_steady(const clang::Stmt* code) const;
  int add_variable(const std::string& name, clang::QualType type, const SourcePlace& where, bool outlives_calls);
  Node temporary(clang::QualType type, Prelude& prelude);
  Node held(Node value, Prelude& prelude);

  // ports.cpp
  void find_ports(const clang::FunctionDecl& entry);
  void add_ports(Port port, clang::QualType type, int depth);
  void add_vector_ports(Port port, clang::QualType type);
  void add_member_ports(const Port& port, clang::QualType type, int depth);

  // statements.cpp
  int function(const clang::FunctionDecl& code);
  int variable(const clang::VarDecl& code);
  Node statement(const clang::Stmt* code);
  Node declarations(const clang::DeclStmt& code);
  void initialise(const Node& target, clang::QualType type, const clang::Expr* from, bool is_zero, Prelude& prelude);
  Node loop(const clang::Stmt* code, const clang::Stmt* start, const clang::Expr* condition,
            const clang::Expr* increment, const clang::Stmt* body);
  Node selection(const clang::SwitchStmt& code);
  int label_of(const void* key);

  // expressions.cpp
  Node effects(const clang::Expr* code);
  Node value(const clang::Expr* code);
  Node lower_value(const clang::Expr* code);
  Node condition(const clang::Expr* code);
  Node address(const clang::Expr* code);
  Node lower_address(const clang::Expr* code);
  Node steady_address(const clang::Expr* code, Prelude& prelude);
  Node string(const clang::StringLiteral& code);
  Node moved(Node pointer, Node distance, clang::QualType pointee);
  Node read(Node pointer, clang::QualType type);
  Node convert(Node operand, clang::QualType type);
  Node cast(const clang::CastExpr& code);
  Node unary(const clang::UnaryOperator& code);
  Node binary(const clang::BinaryOperator& code);
  Node update(const clang::Expr* target, Expr::Op op, Node operand, clang::QualType common, bool gives_old_value);
  Node step(const clang::UnaryOperator& code, bool gives_old_value);
  Node copy(Node target, Node source, clang::QualType type);
  [[nodiscard]] std::optional<Node> folded(const clang::Expr* code);

  // complex.cpp
  Parts parts(const clang::Expr* code, Prelude& prelude);
  Parts parts_at(const Node& pointer, Type type);
  Parts arithmetic(Expr::Op op, Parts left, Parts right, Prelude& prelude);
  Parts library_result(const std::string& name, std::vector<Node> operands, Prelude& prelude);
  Parts assign_parts(const Node& target, Parts from, Prelude& prelude);
  std::optional<Parts> complex_function(const std::string& name, const clang::CallExpr& code, Prelude& prelude);
  Node compare_parts(const clang::BinaryOperator& code);

  // calls.cpp
  Node call(const clang::CallExpr& code);
  std::optional<Node> library_call(const std::string& name, const clang::CallExpr& code);
  std::optional<Node> print(const std::string& name, const clang::CallExpr& code);
  Node classify(const std::string& name, const clang::CallExpr& code);
  Node bulk_copy(const std::string& name, const clang::CallExpr& code);
  void add_factors(const clang::Expr* code, Size& size, Prelude& prelude);
  Node copy_loops(const Node& target, const std::optional<Node>& source, clang::QualType type, const Size& size,
                  std::uint8_t filler, const SourcePlace& where);

  clang::ASTContext& context_;
  FloatMode mode_;
  Routine routine_;
  std::vector<std::string> obstacles_;
  std::map<const clang::VarDecl*, int> variables_;
  std::map<const clang::FunctionDecl*, int> functions_;
  std::map<const clang::Expr*, Node> extents_;  ///< the value of each variable extent
  std::map<const void*, int> labels_;
  std::set<const clang::ValueDecl*> changed_;  ///< variables and members that are assigned, or whose address is taken
  std::set<const clang::ValueDecl*> used_;     ///< members and globals, unless they are only assigned
  std::set<const clang::Type*> indexed_;       ///< records to which a pointer is moved
  std::vector<const clang::VarDecl*> globals_;
  std::map<const clang::Expr*, Node> replacements_;

  /// Where jumps lead in the function that is being lowered.
  struct Scope {
    int function = -1;
    int end = -1;
    int after_loop = -1;
    int next_iteration = -1;
    int loops = 0;  ///< that are open
  };
  Scope scope_;
  int label_count_ = 0;
  int statement_count_ = 0;
  int depth_ = 0;
};

/// A struct, a union or a complex number.
inline bool is_aggregate(clang::QualType type) {
  return type->isRecordType() || type->isAnyComplexType();
}

}  // namespace loopcast::control
