package script

import (
	"fmt"
	"math"
	"strconv"

	"github.com/yuin/gopher-lua/ast"
)

const (
	// maxSyntaxDepth keeps the compiler, which recurses, within the stack.
	maxSyntaxDepth = 1000
	// maxConstantLookups bounds its time: for each constant that it meets, it
	// goes through all that the function has so far.
	maxConstantLookups = 200_000_000
)

// A rewriter prepares a syntax tree for the compiler. Where the interpreter
// would depart from Lua 5.1, or allocate unwatched, it puts a call of one of the
// operators in its place. It panics with a message if the tree is too complex.
type rewriter struct {
	depth     int
	constants map[string]struct{} // of the present function
	lookups   int
}

func rewrite(chunk []ast.Stmt) {
	r := rewriter{constants: map[string]struct{}{}}
	r.block(chunk)
}

func (r *rewriter) enter(node ast.PositionHolder) {
	if r.depth++; r.depth > maxSyntaxDepth {
		panic(fmt.Sprintf("%d: chunk has too many syntax levels", node.Line()))
	}
}

func (r *rewriter) constant(node ast.PositionHolder, text string) {
	r.constants[text] = struct{}{}
	if r.lookups += len(r.constants); r.lookups > maxConstantLookups {
		panic(fmt.Sprintf("%d: too many constants; pass data as arguments", node.Line()))
	}
}

func (r *rewriter) block(statements []ast.Stmt) {
	for i, statement := range statements {
		r.enter(statement)
		statements[i] = r.statement(statement)
		r.depth--
	}
}

func (r *rewriter) statement(statement ast.Stmt) ast.Stmt {
	switch s := statement.(type) {
	case *ast.AssignStmt:
		r.list(s.Lhs)
		r.list(s.Rhs)
		if len(s.Lhs) > 1 || len(s.Rhs) > 1 {
			return assignThroughTemporaries(s)
		}
	case *ast.LocalAssignStmt:
		r.list(s.Exprs)
	case *ast.FuncCallStmt:
		r.each(&s.Expr)
	case *ast.DoBlockStmt:
		r.block(s.Stmts)
	case *ast.WhileStmt:
		r.each(&s.Condition)
		r.block(s.Stmts)
	case *ast.RepeatStmt:
		r.block(s.Stmts)
		r.each(&s.Condition)
	case *ast.IfStmt:
		r.each(&s.Condition)
		r.block(s.Then)
		r.block(s.Else)
	case *ast.NumberForStmt:
		r.each(&s.Init, &s.Limit, &s.Step)
		for _, bound := range []*ast.Expr{&s.Init, &s.Limit, &s.Step} {
			if _, literal := (*bound).(*ast.NumberExpr); !literal && *bound != nil {
				*bound = callOperator(forBoundOperator, *bound, *bound)
			}
		}
		r.block(s.Stmts)
	case *ast.GenericForStmt:
		r.list(s.Exprs)
		r.block(s.Stmts)
	case *ast.FuncDefStmt:
		r.each(&s.Name.Func, &s.Name.Receiver)
		r.expression(s.Func)
	case *ast.ReturnStmt:
		r.list(s.Exprs)
	}
	return statement
}

func (r *rewriter) list(expressions []ast.Expr) {
	for i := range expressions {
		r.each(&expressions[i])
	}
}

func (r *rewriter) each(expressions ...*ast.Expr) {
	for _, e := range expressions {
		if *e != nil {
			r.enter(*e)
			*e = r.expression(*e)
			r.depth--
		}
	}
}

func (r *rewriter) expression(expression ast.Expr) ast.Expr {
	switch e := expression.(type) {
	case *ast.NumberExpr:
		r.constant(e, e.Value)
		e.Value = plainNumber(e)
	case *ast.StringExpr:
		r.constant(e, e.Value)
	case *ast.IdentExpr:
		r.constant(e, e.Value)
	case *ast.AttrGetExpr:
		r.each(&e.Object, &e.Key)
	case *ast.TableExpr:
		for _, field := range e.Fields {
			r.each(&field.Key, &field.Value)
		}
	case *ast.FuncCallExpr:
		r.constant(e, e.Method)
		r.each(&e.Func, &e.Receiver)
		r.list(e.Args)
	case *ast.LogicalOpExpr:
		r.each(&e.Lhs, &e.Rhs)
	case *ast.RelationalOpExpr:
		r.each(&e.Lhs, &e.Rhs)
	case *ast.ArithmeticOpExpr:
		r.each(&e.Lhs, &e.Rhs)
	case *ast.UnaryMinusOpExpr:
		r.each(&e.Expr)
	case *ast.UnaryNotOpExpr:
		r.each(&e.Expr)
	case *ast.UnaryLenOpExpr:
		r.each(&e.Expr)
		return callOperator(lengthOperator, e, e.Expr)
	case *ast.StringConcatOpExpr:
		operands := []ast.Expr{e.Lhs, e.Rhs}
		for next, ok := e.Rhs.(*ast.StringConcatOpExpr); ok; next, ok = next.Rhs.(*ast.StringConcatOpExpr) {
			operands = append(operands[:len(operands)-1], next.Lhs, next.Rhs)
		}
		r.list(operands)
		return callOperator(concatOperator, e, operands...)
	case *ast.FunctionExpr:
		outer := r.constants
		r.constants = map[string]struct{}{}
		r.block(e.Stmts)
		r.constants = outer
	}
	return expression
}

// plainNumber respells a literal, since the compiler reads 010 as octal and
// 1e999 as no number.
func plainNumber(literal *ast.NumberExpr) string {
	n, ok := parseNumber(literal.Value)
	if !ok {
		panic(fmt.Sprintf("%d: malformed number near '%.80s'", literal.Line(), literal.Value))
	}
	if math.IsInf(n, 0) {
		return "inf"
	}
	return strconv.FormatFloat(n, 'e', -1, 64)
}

func at[Node ast.PositionHolder](place ast.PositionHolder, node Node) Node {
	node.SetLine(place.Line())
	node.SetLastLine(place.LastLine())
	return node
}

func callOperator(name string, place ast.PositionHolder, operands ...ast.Expr) ast.Expr {
	// An operand is one value, even where an argument would be several.
	switch last := operands[len(operands)-1].(type) {
	case *ast.FuncCallExpr:
		last.AdjustRet = true
	case *ast.Comma3Expr:
		last.AdjustRet = true
	}
	return at(place, &ast.FuncCallExpr{Func: at(place, &ast.StringExpr{Value: name}), Args: operands, AdjustRet: true})
}

// assignThroughTemporaries evaluates all of a multiple assignment before it
// assigns any of it. The compiler does not, which breaks `a, b = b, a`.
func assignThroughTemporaries(s *ast.AssignStmt) ast.Stmt {
	locals := at(s, &ast.LocalAssignStmt{})
	temporary := func() ast.Expr {
		name := "(temporary " + strconv.Itoa(len(locals.Names)) + ")"
		locals.Names = append(locals.Names, name)
		return at(s, &ast.IdentExpr{Value: name})
	}
	for _, target := range s.Lhs {
		if field, ok := target.(*ast.AttrGetExpr); ok {
			locals.Exprs = append(locals.Exprs, field.Object, field.Key)
			field.Object, field.Key = temporary(), temporary()
		}
	}
	locals.Exprs = append(locals.Exprs, s.Rhs...)
	block := make([]ast.Stmt, 1+len(s.Lhs))
	block[0] = locals
	for i, target := range s.Lhs { // Lua assigns from the right
		block[len(s.Lhs)-i] = at(s, &ast.AssignStmt{Lhs: []ast.Expr{target}, Rhs: []ast.Expr{temporary()}})
	}
	return at(s, &ast.DoBlockStmt{Stmts: block})
}
